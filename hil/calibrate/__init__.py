"""What the calibrate command shows."""
