"""Reads an electrode's potential against lithium."""
