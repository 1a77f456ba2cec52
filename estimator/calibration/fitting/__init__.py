"""The least-squares fit of a cell to its logs."""
