"""What only the gauge can see."""
