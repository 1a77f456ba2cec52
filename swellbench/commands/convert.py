"""`swellbench convert`"""

import math
from argparse import Namespace
from pathlib import Path

import numpy as np

from drivers.logs.reader import Log
from drivers.logs.text.columns import NET_CHARGE_HEADER
from swellbench.offline.logs import as_bdf, blocks_of, describe, opened_log
from swellbench.offline.progress import progress_bar
from swellbench.offline.tables import table_writer, warn_of_the_suffix, with_surface_pressure
from swellbench.options.requests import choices_of
from swellbench.output_files import print_summary, replacing


def main(arguments: Namespace) -> None:
    with (
        opened_log(arguments.log, choices_of(arguments, 1)[0]) as log,
        replacing(arguments.out, arguments.log, *arguments.gauge) as draft,
    ):
        lines = _write(log, draft, arguments.out, with_charge=False)
        if not log.intervals.rows_say_it_all and draft.is_file():
            _write(log, draft, arguments.out, with_charge=True)
            lines["Net charge"] += (
                f". The rows alone do not show all of it, so {NET_CHARGE_HEADER!r} is written too"
            )
    warn_of_the_suffix(arguments.out)
    print_summary(lines | describe(log))


def _write(log: Log, draft: Path, name: Path, *, with_charge: bool) -> dict[str, str]:
    """Gives the summary lines."""
    rows, first_s, last_s, least_a, most_a = 0, math.inf, 0.0, math.inf, -math.inf
    with table_writer(draft, name) as write, progress_bar("Converting") as show:
        for block in blocks_of(log):
            table = as_bdf(log, block)
            if not with_charge:
                del table[NET_CHARGE_HEADER]
            write(with_surface_pressure(table))
            times_s, currents_a = block["time_s"], block["current_a"]
            rows, first_s, last_s = rows + len(times_s), min(first_s, times_s[0]), times_s[-1]
            least_a, most_a = (
                np.fmin.reduce(currents_a, initial=least_a),
                np.fmax.reduce(currents_a, initial=most_a),
            )
            show(log.fraction_read)
    dropped = sum(count for repair, count in log.repairs.items() if repair.startswith("rows dropped"))
    flows = least_a <= most_a and (least_a or most_a)
    return {
        "Rows": f"{rows + dropped} read, {rows} written",
        "Span": f"{last_s - first_s:.1f} s",
        "Current": f"{least_a:.4g} to {most_a:.4g} A" if flows else "none",
        "Net charge": f"{log.intervals.net_as / 3600:.5g} Ah",
    }
