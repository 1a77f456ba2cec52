"""Lays an analysis out as one HTML page."""
