"""The time of a step, a replay and a start."""
