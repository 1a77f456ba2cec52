"""Everything between a report and a subscriber."""
