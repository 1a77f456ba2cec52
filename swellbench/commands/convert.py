"""`swellbench convert`"""

import math
from argparse import Namespace
from pathlib import Path

from drivers.logs.reader import Log, LogError
from drivers.logs.text.columns import ANODE, ANODE_HEADER, BDF_HEADERS, NET_CHARGE_HEADER, READINGS
from estimator.measurands import MEASURANDS
from hil.core.errors import InputError
from swellbench.options.logs import describe, open_logs
from swellbench.output_files import print_summary, replacing


def main(arguments: Namespace) -> None:
    with (
        open_logs([arguments.log], arguments)[0] as log,
        replacing(arguments.out, arguments.log, *arguments.gauge) as draft,
    ):
        try:
            lines = _write(log, draft, with_charge=False)
            if not log.intervals.rows_say_it_all and draft.is_file():
                _write(log, draft, with_charge=True)
                lines["Net charge"] += (
                    f". The rows alone do not show all of it, so {NET_CHARGE_HEADER!r} is written too"
                )
        except LogError as error:
            raise InputError(error) from error
    print_summary(lines | describe(log))


def _write(log: Log, path: Path, *, with_charge: bool) -> dict[str, str]:
    """Gives the summary lines."""
    present = [index for index, quantity in enumerate((*READINGS, ANODE)) if quantity in log.columns]
    known = *BDF_HEADERS[:-1], MEASURANDS[log.measures].header, ANODE_HEADER
    headers = [known[index] for index in present] + [NET_CHARGE_HEADER] * with_charge
    rows, first_s, last_s, least_a, most_a = 0, math.inf, 0.0, math.inf, -math.inf
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(headers) + "\n")
        for row in log.full_rows():
            time_s, current_a = row[:2]
            # 15 digits drop the dust that a change of unit leaves.
            line = ",".join(["" if row[i] is None else f"{row[i]:.15g}" for i in present])
            file.write(f"{line},{log.intervals.net_as / 3600:.12e}\n" if with_charge else f"{line}\n")
            rows, first_s, last_s = rows + 1, min(first_s, time_s), time_s
            if current_a is not None:
                least_a, most_a = min(least_a, current_a), max(most_a, current_a)
    dropped = sum(count for repair, count in log.repairs.items() if repair.startswith("rows dropped"))
    flows = least_a <= most_a and (least_a or most_a)
    return {
        "Rows": f"{rows + dropped} read, {rows} written",
        "Span": f"{last_s - first_s:.1f} s",
        "Current": f"{least_a:.4g} to {most_a:.4g} A" if flows else "none",
        "Net charge": f"{log.intervals.net_as / 3600:.5g} Ah",
    }
