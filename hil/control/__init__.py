"""Everything that can act on a cell: limits, the latch, protocols and the charge limit."""
