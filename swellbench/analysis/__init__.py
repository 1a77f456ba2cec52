"""What a finished test shows: its cycles, its ageing and its differential curves."""
