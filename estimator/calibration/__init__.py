"""Fits a cell file to measured logs. docs/calibrate.md explains the method."""
