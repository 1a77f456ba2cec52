"""The observer that learns the cell's health and the gauge's zero.

docs/explanation/adaptive.md explains the method.
"""
