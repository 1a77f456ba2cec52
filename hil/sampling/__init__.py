"""From instruments to aligned samples."""
