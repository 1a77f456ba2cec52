"""Fits a cell file to measured logs. docs/explanation/calibration.md explains the method."""
