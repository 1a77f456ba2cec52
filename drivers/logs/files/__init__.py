"""Turns compressed, binary and workbook files into text."""
