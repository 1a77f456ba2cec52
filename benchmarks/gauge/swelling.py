"""Growth and steps added to logs, and the logs as they are: python -m benchmarks.gauge.swelling"""

import numpy as np

from benchmarks.estimates.measured import calibrated
from benchmarks.gauge.plating import FAULTS, observed
from benchmarks.harness.data import FOLDER, MEASURED_RUNS, rows_of
from benchmarks.harness.tables import print_table
from benchmarks.model.power_cell import power_cell
from estimator import Model, load_cell

_SHARE, _RAMP_S = 0.3, 2400.0
_STARTS = (0.15, 0.4, 0.6)  # of a log's length
_CAUSES = FAULTS | {"plating_seen"}


def swing_um(cell):
    return np.ptp([Model(cell, soc).step(0, 0).expansion_um for soc in np.linspace(0, 1, 21)])


def causes(cell, rows, began_s=0.0):
    """Each with the minutes after `began_s` at which it is named."""
    return [(code, (rows[row, 0] - began_s) / 60) for row, code in observed(cell, rows)[1] if code in _CAUSES]


def with_growth(cell, rows, start, duration_s=_RAMP_S):
    """The causes that are named, when 30 % of the swing is added from this share of the log on."""
    rows, began_s = rows.copy(), rows[0, 0] + start * np.ptp(rows[:, 0])
    rows[:, 4] += _SHARE * swing_um(cell) * ((rows[:, 0] - began_s) / duration_s).clip(0, 1)
    return causes(cell, rows, began_s)


def _logs():
    for name in ("reference/aged", "reference/aged_drive", *(f"umich/{run}" for run in MEASURED_RUNS)):
        yield name, load_cell()
    for path in sorted((FOLDER / "polito").glob("*.csv")):
        yield f"polito/{path.stem}", calibrated(f"polito/{path.stem.partition('_')[0]}_dst1.csv")


def _shown(found):
    return ", ".join(f"{code} {minutes:.0f}" for code, minutes in found) or "none"


if __name__ == "__main__":
    table = []
    for name, cell in _logs():
        rows = rows_of(FOLDER / f"{name}.csv")[1]
        added = [
            with_growth(cell, rows, start, length_s) for length_s in (_RAMP_S, 1e-3) for start in _STARTS
        ]
        table.append([name, *map(_shown, [causes(cell, rows), *added])])
    headers = [f"{kind} at {100 * start:.0f} %" for kind in ("Ramp", "Step") for start in _STARTS]
    print_table("The causes that are named, and after how many minutes", ["Log", "As it is", *headers], table)
    cell, paths = power_cell(), sorted((FOLDER / "vtc5a").glob("*.csv"))
    table = [[path.stem, _shown(causes(cell, rows_of(path)[1]))] for path in paths]
    print_table("A measured cell with no gauge", ["Log", "Causes"], table)
