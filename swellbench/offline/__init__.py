"""Finished data, in blocks of rows: a log, a run or a table goes through an observer, and into a table."""
