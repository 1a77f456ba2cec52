"""Prints results as Markdown, ready for the docs."""

import math


def print_table(title, headers, rows):
    print(f"\n{title}\n")
    for cells in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(_text, cells)) + " |")


def _text(cell):
    if isinstance(cell, float):
        return "–" if math.isnan(cell) else f"{cell:.2f}"
    return str(cell)
