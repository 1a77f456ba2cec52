"""What to tell the user of a fit: whether it is good, what it left open, and which test would help most."""

import numpy as np

from estimator.calibration.fitting.fit import spans_temperatures
from estimator.calibration.fitting.parameters import ENERGIES
from estimator.calibration.fitting.solver import Solution
from estimator.calibration.runs import Points
from estimator.cells.errors import KnownErrors
from estimator.compiled import Array

_DETERMINED = 0.5  # the logs must halve a quantity's deviation
_GOOD_V, _GOOD_SWINGS = 0.01, 0.02
_FAIR = 2.0  # times those
_FAR_V = 0.06


def verdict(known: KnownErrors, swing_um: float, measured: str) -> str:
    excesses = {
        "voltage": known.voltage_v / _GOOD_V,
        measured: 1e6 * known.expansion_m / (_GOOD_SWINGS * (swing_um or 1)),
    }
    worst = max(excesses, key=excesses.__getitem__)
    if excesses[worst] <= 1:
        return "good"
    if excesses[worst] <= _FAIR:
        return f"fair: the {worst} is followed only roughly, so the deviations will be wide"
    return f"poor: the model does not follow the {worst}. Look at the plot before you use this file"


def not_followed(points: Points, voltage_v: Array) -> str:
    """The longest stretch that is so far off that the fit has given it little weight."""
    errors_v = np.abs(points.voltage_v - voltage_v)
    is_far = errors_v > _FAR_V
    cuts = np.flatnonzero(np.diff(is_far) | (np.diff(points.run) > 0)) + 1
    stretches = [rows for rows in np.split(np.arange(len(is_far)), cuts) if is_far[rows].sum() > 2]
    if not stretches:
        return ""
    rows = max(stretches, key=len)
    run, others = points.runs[points.run[rows[0]]], f", and {len(stretches) - 1} more" * (len(stretches) > 1)
    since_h, until_h = (run.time_s[0] + points.elapsed_s[rows[[0, -1]]]) / 3600
    size = f"{1000 * errors_v[rows].max():.0f} mV off near {np.median(points.voltage_v[rows]):.1f} V"
    return (
        f"{run.name} from {since_h:.2f} to {until_h:.2f} h, up to {size}{others}. These have little weight."
    )


def undetermined(solution: Solution) -> list[str]:
    unknowns, sds = solution.unknowns, np.sqrt(solution.covariance.diagonal())
    labels = {name: row.label for name, row in (unknowns.parameters | ENERGIES).items() if row.label}
    labels |= {"thermal": "thermal expansion"} if unknowns.points.swing_um else {}
    heat = zip(("heat capacity", "cooling"), solution.heat_sds, strict=False)
    return [
        label
        for name, label in labels.items()
        if name not in unknowns.places or sds[unknowns.places[name]][0] > _DETERMINED
    ] + [label for label, sd in heat if sd > _DETERMINED]


def next_test(solution: Solution, capacity_ah: float, *, falls_short: bool) -> str:
    """The first that is missing, in the order of what each did for the simulated cells."""
    unknowns = solution.unknowns
    points, c_rates = unknowns.points, unknowns.points.current_a / capacity_ah
    loaded = np.abs(c_rates[np.abs(c_rates) > 0.01])
    is_slow, is_brisk = np.mean(loaded < 0.3) > 0.1, points.most_a >= 0.5 * capacity_ah
    is_whole = not falls_short and points.span_ah >= 0.85 * capacity_ah
    shows_anode = points.has_reference or unknowns.start.cell.plating.is_on
    wanted = {
        "a slow cycle from one voltage limit to the other": not is_whole,
        "a full charge, which shows the hysteresis": np.mean(c_rates > 0.01) < 0.15,
        "a full discharge, which shows the hysteresis": np.mean(c_rates < -0.01) < 0.15,
        "a cycle at C/5 or slower, which separates the curves from the overpotentials": not is_slow,
        "pulses of about 1C with rests between them, which show the kinetics": not is_brisk,
        "a cycle at least 10 K colder or warmer": not spans_temperatures(points.runs),
        "a half cell of the negative electrode (--negative-electrode)": not unknowns.start.neg.measured,
        "a cycle with a reference electrode, or a ladder of charges on a spare cell": not shows_anode,
        "a half cell of the positive electrode (--positive-electrode)": not unknowns.start.pos.measured,
        "a cycle with a thickness gauge on the cell": not points.swing_um,
    }
    return next((test for test, missing in wanted.items() if missing), "none: it had all that it can use")
