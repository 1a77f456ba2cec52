"""Types for command-line options that take a number."""

import argparse
import math
from collections.abc import Callable


def number(wanted: str, accepts: Callable[[float], bool]) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and accepts(value)):
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")
        return value

    return parse


finite = number("a number", lambda value: True)
positive = number("a positive number", lambda value: value > 0)
