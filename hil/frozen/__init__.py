"""Finds a sensor that keeps answering with the same reading."""
