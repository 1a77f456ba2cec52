"""Finds the table in a text file, and reads its headers and values."""
