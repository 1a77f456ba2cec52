"""Prints results as Markdown, ready for the docs."""


def print_table(title, headers, rows):
    print(f"\n{title}\n")
    for cells in (headers, ["---"] * len(headers), *rows):
        print(
            "| "
            + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
            + " |"
        )
