"""The observer that learns the cell's health and the gauge's zero. docs/adaptive.md explains the method."""
