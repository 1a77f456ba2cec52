"""Repairs a log's time, and judges what happened between its rows."""
