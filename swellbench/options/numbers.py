"""Types for command-line options that take a number."""

import argparse
import math
from collections.abc import Callable

from drivers.sentinels import CELLS_C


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
celsius = number("a temperature from {} to {}".format(*CELLS_C), lambda c: CELLS_C[0] <= c <= CELLS_C[1])
