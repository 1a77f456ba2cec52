"""Reads the files that cyclers and loggers write."""
