"""Where `python -m hil`, and the script that the first release installed, find the command line."""

from swellbench.cli import main

__all__ = ["main"]
