"""The fit of the unknowns to the recent history."""
