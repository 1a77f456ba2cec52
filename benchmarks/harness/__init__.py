"""What the benchmarks share: data, scoring, processes and tables."""
