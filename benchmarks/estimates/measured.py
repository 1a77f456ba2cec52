"""Every measured cell whose truth is known, beside that truth: python -m benchmarks.estimates.measured"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from benchmarks.harness.data import FOLDER, column, rms, rows_of, samples_of
from benchmarks.harness.tables import print_table
from drivers.logs.half_cells.reader import read_half_cell
from estimator import AdaptiveObserver, load_cell
from estimator.calibration.result import calibrate

LOSSES = ("lli", "lam_neg", "lam_pos")
_P45B_HALF_CELLS = {
    "negative": "P45B_Anode_Lithiation_0C03.csv",
    "positive": "P45B_Cathode_Delithiation_0C03.csv",
}
_TRUTH_ERROR = 0.03  # of the half-cell fits to cell 19's check-ups


class Row(NamedTuple):
    case: str
    quantity: str
    estimate: str
    truth: str
    aim: str
    met: bool


@cache
def calibrated(*logs, half_cells=False):
    given = _P45B_HALF_CELLS if half_cells else {}
    curves = {side: read_half_cell([FOLDER / "half_cells" / name], side) for side, name in given.items()}
    return calibrate([rows_of(FOLDER / log) for log in logs], **curves).cell


def truth_of(name):
    return np.genfromtxt(FOLDER / name / "truth.csv", delimiter=",", names=True)


def observed(cell, samples):
    observer = AdaptiveObserver(cell)
    return observer, [observer.step(sample) for sample in samples]


def _mismatch(case, qualities):
    percent = 100 * np.mean([quality == "mismatch" for quality in qualities])
    return Row(case, "Rows in `mismatch`, %", f"{percent:.1f}", "", "5", percent <= 5)


def _shown(health, name, factor=1, digits=2):
    return (
        f"{factor * getattr(health, name):.{digits}f} ± {factor * getattr(health, f'{name}_sd'):.{digits}f}"
    )


def umich():
    """Half a drive-cycle discharge at three ages, from a cold start with the built-in cell."""
    for truth in truth_of("umich"):
        case = f"cycle {truth['cycle']:.0f}"
        health = observed(load_cell(), samples_of(FOLDER / "umich" / f"cycle{truth['cycle']:03.0f}.csv"))[
            0
        ].health
        for name in ("capacity_ah", "lithium_ah", "neg_capacity_ah", "pos_capacity_ah"):
            error, sd = (
                abs(getattr(health, name) / truth[name] - 1),
                getattr(health, f"{name}_sd") / truth[name],
            )
            if name == "capacity_ah":
                aim, met = "6 % and 2 sd; sd 7 %", error <= min(0.06, 2 * sd) and sd <= 0.07
            else:
                aim, met = "2 sd, with the truth's 3 %", error <= 2 * np.hypot(sd, _TRUTH_ERROR)
            yield Row(case, f"`{name}`", _shown(health, name), f"{truth[name]:.2f}", aim, met)


def _capacity(case, health, truth, most_percent, quantity="`capacity_ah`"):
    met = 100 * abs(health.capacity_ah / truth["capacity_ah"] - 1) <= most_percent
    shown = _shown(health, "capacity_ah", digits=3)
    return Row(case, quantity, shown, f"{truth['capacity_ah']:.3f}", f"{most_percent} %", met)


def _checkups():
    for truth in truth_of("p45b")[1:]:
        yield (
            f"{truth['cycles']:.0f} cycles",
            truth,
            samples_of(FOLDER / "p45b" / f"checkup{truth['checkup']:.0f}.csv"),
        )


def p45b():
    """C/30 charges of a silicon cell with no gauge, calibrated on the first."""
    qualities = []
    for case, truth, samples in _checkups():
        observer, estimates = observed(calibrated("p45b/checkup1.csv"), samples)
        qualities += [estimate.quality for estimate in estimates]
        yield _capacity(case, observer.health, truth, 1.5)
    yield _mismatch("all", qualities)


def p45b_with_half_cells():
    """The same, calibrated with its half cells too. The losses' truth is PyDMA's fit, and no measurement."""
    cell = calibrated("p45b/checkup1.csv", half_cells=True)
    for case, truth, samples in _checkups():
        health = observed(cell, samples)[0].health
        for loss in LOSSES:
            met = abs(getattr(health, loss) - truth[loss]) <= 0.02
            yield Row(
                case,
                f"`{loss}`, %",
                _shown(health, loss, 100, 1),
                f"{100 * truth[loss]:.1f}",
                "2 points",
                met,
            )
        charge_ah = cumulative_trapezoid(column(samples, "current_a"), column(samples, "time_s"), initial=0)
        first, last = np.searchsorted(charge_ah / charge_ah[-1], [0.2, 0.7])
        health = observed(cell, samples[first:last])[0].health
        yield _capacity(case, health, truth, 2, "`capacity_ah`, from 20 to 70 % of the charge")


def life():
    """The health at the end of each cycle, and every row's quality, and each event with its cycle."""
    observer, healths, qualities = AdaptiveObserver(calibrated("samsung30q/cycles2and3.csv")), [], []
    ends_s, events = [*truth_of("samsung30q")["end_s"], np.inf], []
    for sample in samples_of(FOLDER / "samsung30q" / "life.csv.gz"):
        qualities.append(observer.step(sample).quality)
        events += ((len(healths) + 1, event) for event in observer.take_events())
        if sample.time_s >= ends_s[len(healths)]:
            healths.append(observer.health)
    return healths + [observer.health] * (len(ends_s) - 1 - len(healths)), qualities, events


def samsung30q():
    """387 cycles of an 18650 with a strain gauge, calibrated on its second and third."""
    (healths, qualities, events), counted_ah = life(), truth_of("samsung30q")["discharge_ah"]
    percent = 100 * rms(column(healths, "capacity_ah") / counted_ah - 1)
    yield Row("life", "Error of `capacity_ah`, % RMS", f"{percent:.2f}", "counted", "2", percent <= 2)
    yield _mismatch("life", qualities)
    percent = 100 * np.mean([quality != "degraded" for quality in qualities])
    yield Row("life", "Rows with the gauge in use, %", f"{percent:.0f}", "", "at least 80", percent >= 80)
    cycles = [cycle for cycle, event in events if event.code in ("plating_seen", "unexplained_swelling")]
    is_quiet = min(cycles, default=np.inf) > 100
    yield Row(
        "life", "Cycles that warn of plating or swelling", str(cycles), "unknown", "none up to 100", is_quiet
    )
    grown = [column(healths, loss) < -2 * column(healths, f"{loss}_sd") for loss in LOSSES[1:]]
    percent = 100 * np.mean(np.any(grown, axis=0))
    yield Row(
        "life", "Cycles in which an electrode has grown by 2 sd, %", f"{percent:.1f}", "0", "2", percent <= 2
    )
    ratio = healths[-1].expansion_gain / healths[0].expansion_gain
    yield Row(
        "life", "`expansion_gain`, last over first", f"{ratio:.2f}", "about 3", "at least 1.5", ratio >= 1.5
    )


def polito():
    """Two new cells, calibrated at 20 °C alone and run at 5 °C."""
    for name, log in (
        ("nmc1", "nmc1_drive_5degc_2"),
        ("nmc1", "nmc1_dst_5degc_1"),
        ("lfp11", "lfp11_drive_5degc_1"),
    ):
        health = observed(
            calibrated(f"polito/{name}_dst1.csv"), samples_of(FOLDER / "polito" / f"{log}.csv")
        )[0].health
        for field, unit, factor in (
            *((loss, "%", 100) for loss in LOSSES),
            ("extra_resistance_ohm", "mΩ", 1000),
        ):
            met = abs(getattr(health, field)) <= 2.5 * getattr(health, f"{field}_sd")
            yield Row(f"`{log}`", f"`{field}`, {unit}", _shown(health, field, factor, 1), "0", "2.5 sd", met)


def three_electrode():
    """A C/43 cycle, calibrated without its reference electrode, and scored on charge below 0.2 V."""
    log = "three_electrode/tesla4680.csv"
    _, estimates = observed(calibrated(log), samples_of(FOLDER / log))
    _, current_a, *_, anode_v = rows_of(FOLDER / log, anode=True)[1].T
    scored = (current_a > 0) & (anode_v < 0.2)
    errors_v = (column(estimates, "anode_potential_v") - anode_v)[scored]
    error_mv = 1000 * rms(errors_v)
    covered = 100 * np.mean(np.abs(errors_v) <= 2 * column(estimates, "anode_potential_v_sd")[scored])
    yield Row("charge", "Error of the anode, mV RMS", f"{error_mv:.1f}", "its reference", "8", error_mv <= 8)
    yield Row("charge", "Within 2 sd, %", f"{covered:.0f}", "", "at least 90", covered >= 90)


SETS = (umich, p45b, p45b_with_half_cells, samsung30q, polito, three_electrode)

if __name__ == "__main__":
    for each in SETS:
        rows = [[*row[:-1], "yes" if row.met else "**no**"] for row in each()]
        print_table(
            f"{each.__name__}: {each.__doc__}", ["Case", "Quantity", "Estimate", "Truth", "Aim", "Met"], rows
        )
