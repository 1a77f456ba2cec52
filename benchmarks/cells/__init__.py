"""Simulated cells with a known truth, and the programs that make our data files."""
