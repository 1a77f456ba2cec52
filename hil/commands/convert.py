"""`swellbench convert`"""

import math
from argparse import Namespace
from typing import TextIO

from drivers.logs.columns import ANODE, ANODE_HEADER, BDF_HEADERS, READINGS
from drivers.logs.reader import Log, LogError
from hil.errors import InputError
from hil.options.logs import describe, open_logs
from hil.output_files import print_summary, replacing


def main(arguments: Namespace) -> None:
    with (
        open_logs([arguments.log], arguments)[0] as log,
        replacing(arguments.out, arguments.log, *arguments.gauge) as draft,
        draft.open("w", encoding="utf-8") as file,
    ):
        try:
            lines = _write(log, file)
        except LogError as error:
            raise InputError(error) from error
    print_summary(lines | describe(log))


def _write(log: Log, file: TextIO) -> dict[str, str]:
    """Gives the summary lines."""
    present = [index for index, quantity in enumerate((*READINGS, ANODE)) if quantity in log.columns]
    file.write(",".join((*BDF_HEADERS, ANODE_HEADER)[index] for index in present) + "\n")
    rows, first_s, last_s, least_a, most_a = 0, math.inf, 0.0, math.inf, -math.inf
    for row in log.rows_with_anode():
        time_s, current_a = row[:2]
        # 15 digits drop the dust that a change of unit leaves.
        file.write(",".join(["" if row[i] is None else f"{row[i]:.15g}" for i in present]) + "\n")
        rows, first_s, last_s = rows + 1, min(first_s, time_s), time_s
        if current_a is not None:
            least_a, most_a = min(least_a, current_a), max(most_a, current_a)
    dropped = sum(count for repair, count in log.repairs.items() if repair.startswith("rows dropped"))
    return {
        "Rows": f"{rows + dropped} read, {rows} written",
        "Span": f"{last_s - first_s:.1f} s",
        "Current": f"{least_a:.4g} to {most_a:.4g} A"
        if least_a <= most_a and (least_a or most_a)
        else "none",
    }
