"""Calibrates a cell: from logs and a starting cell to a BPX document, and what can be said of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from estimator.calibration import trial as priors
from estimator.calibration.edits import NEG, POS, table
from estimator.calibration.fit import Fit, fit
from estimator.calibration.runs import CalibrationError, Points, predicted, runs_of
from estimator.cells.bpx_file import cell_from
from estimator.cells.document import Section
from estimator.cells.parameters import STOICHIOMETRY_GRID, Array, Cell
from estimator.model.balance import inventory_at, window_ah
from estimator.model.outputs import open_circuit_v
from estimator.model.records import constants_of

_DETERMINED = 0.5  # the logs must halve a quantity's deviation
_WORST_RESIDUAL_V = 0.06
_LEAST_SPAN_V = 0.1  # at rest, from the emptiest state to the fullest
_LEAST_SLOPE_V = 0.001
# A full cell shows the sum of its electrodes. How that is split comes from the starting cell.
_ANODE_ERROR_V, _ANODE_OVERPOTENTIAL_ERROR = 0.015, 0.5


@dataclass(frozen=True)
class Calibration:
    document: Section
    cell: Cell
    points: Points
    voltage_v: Array
    expansion_um: Array
    """Both as the finished cell predicts them at the points, open loop. NaN with no gauge."""
    undetermined: list[str]


def calibrate(
    logs: Sequence[tuple[str, Array]],
    start: Section,
    *,
    limits_v: tuple[float | None, float | None] = (None, None),
    ambient_c: float = 25.0,
    gap_s: float = 180.0,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Calibration:
    points = Points(runs_of(logs, gap_s), ambient_c)
    _refuse_a_reversed_current(points)
    found = fit(start, points, on_progress)
    document = _with_curves(found)
    _set_window(document, found, limits_v)
    cell, extra = cell_from("calibrated", document), document["Parameterisation"]["User-defined"]

    # The residuals come from the finished file, so they are what a user of it will see.
    loads = points.loads(cell)
    voltage_v, neg_um, pos_um, _ = predicted(cell, loads, found.trial.neg_lithium_ah)
    expansion_um = neg_um + pos_um + 1e6 * cell.thermal_expansion_m_per_k * loads["temperature_k"]
    for run in range(len(points.runs)):
        offsets_um = (points.expansion_um - expansion_um)[
            (points.run == run) & ~np.isnan(points.expansion_um)
        ]
        expansion_um[points.run == run] += (
            np.median(offsets_um) if found.swing_um and len(offsets_um) else np.nan
        )
    extra["Voltage residual [V]"] = residual_v = _rms(points.voltage_v - voltage_v)
    if residual_v > _WORST_RESIDUAL_V:
        raise CalibrationError(
            f"the best fit is {1000 * residual_v:.0f} mV off; give a --cell of the right chemistry"
        )
    extra["Expansion residual [m]"] = 1e-6 * _rms(points.expansion_um - expansion_um) if found.swing_um else 0
    extra["Anode potential error [V]"], extra["Anode overpotential error"] = (
        _ANODE_ERROR_V,
        _ANODE_OVERPOTENTIAL_ERROR,
    )
    undetermined = [label for label, narrowing in found.narrowing.items() if narrowing > _DETERMINED]
    if (expansion := found.trial.expansion) and expansion.weight_sds[2] > _DETERMINED:
        undetermined.append("thermal expansion")
    return Calibration(
        document, cell_from("calibrated", document), points, voltage_v, expansion_um, undetermined
    )


def _rms(errors: Array) -> float:
    """With the wildest readings held in, so that a few glitches do not set the error budget."""
    sizes = np.abs(errors[~np.isnan(errors)])
    return float(np.sqrt(np.mean(np.minimum(sizes, np.percentile(sizes, 99.5)) ** 2)))


def _refuse_a_reversed_current(points: Points) -> None:
    for index, run in enumerate(points.runs):
        own = (points.run == index) & ~np.isnan(points.voltage_v)
        causes = np.column_stack([points.charge_ah, np.interp(points.time_s, run.time_s, run.current_a)])[own]
        v_per_ah = np.linalg.lstsq(causes - causes.mean(axis=0), points.voltage_v[own])[0][0]
        if np.ptp(run.charge_ah) > points.span_ah / 2 and v_per_ah * points.span_ah < -_LEAST_SPAN_V:
            raise CalibrationError(
                f"{run.name}: the voltage falls as charge goes in, so the current's sign is reversed"
            )


def _falling(potential_v: Array) -> Section:
    """A potential that rose with lithium would give one voltage two states."""
    tilt_v = _LEAST_SLOPE_V * STOICHIOMETRY_GRID
    return table(
        STOICHIOMETRY_GRID[::2], (isotonic_regression(potential_v + tilt_v, increasing=False).x - tilt_v)[::2]
    )


def _with_curves(found: Fit) -> Section:
    trial, grid = found.trial, STOICHIOMETRY_GRID
    cell, parameters = trial.cell, trial.document["Parameterisation"]
    parameters[NEG]["OCP [V]"], parameters[POS]["OCP [V]"] = map(_falling, trial.potentials_v(grid))
    if trial.expansion:
        weights, swing, extra = trial.expansion.weights, found.swing_um, parameters["User-defined"]
        unit = priors.unit_gain(cell, swing)
        gain = priors.GAIN_SD * unit * weights[0]
        if gain <= 0:
            raise CalibrationError("the cell gets thinner as it charges, so the gauge's sign is reversed")
        columns = trial.expansion_correction.columns(grid)
        correction_um = priors.EXPANSION_CORRECTION * swing * columns @ weights[-columns.shape[1] :]
        extra["Expansion layers"] = layers = gain * cell.expansion_layers
        neg_strain = cell.neg.volume_strain + 1e-6 * correction_um / (
            layers * cell.neg.active_fraction * cell.neg.thickness_m
        )
        pos_strain = cell.pos.volume_strain * (1 + priors.POS_GAIN_SD * unit * weights[1] / gain)
        extra[f"{NEG} volume change"] = table(grid[::10], neg_strain[::10] - neg_strain[0])
        extra[f"{POS} volume change"] = table(grid[::10], pos_strain[::10])
        extra["Cell thermal expansion coefficient [m.K-1]"] = (
            1e-6 * priors.USUAL_THERMAL_PER_K * swing * (1 + weights[2])
        )
    return trial.document


def _set_window(document: Section, found: Fit, limits_v: tuple[float | None, float | None]) -> None:
    """SOC 0 and 1 are at the given voltages, or else the emptiest and the fullest state of the logs."""
    parameters, lithium_ah = document["Parameterisation"], found.trial.cell.lithium_ah
    constants = constants_of(cell_from("calibrated", document, strict=False))

    def place(empty_ah: float, full_ah: float) -> list[float]:
        x = np.clip(np.array([empty_ah, full_ah]) / constants.neg.capacity_ah, 0, 1).tolist()
        y = np.clip(
            (lithium_ah - np.multiply(x, constants.neg.capacity_ah)) / constants.pos.capacity_ah, 0, 1
        ).tolist()
        parameters[NEG]["Minimum stoichiometry"], parameters[NEG]["Maximum stoichiometry"] = x
        parameters[POS]["Maximum stoichiometry"], parameters[POS]["Minimum stoichiometry"] = y
        parameters["Cell"]["Nominal cell capacity [A.h]"] = float(f"{full_ah - empty_ah:.4g}")
        return [
            open_circuit_v(constants.pos, y[end]) - open_circuit_v(constants.neg, x[end]) for end in (0, 1)
        ]

    reached_v = place(found.trial.neg_lithium_ah.min(), found.trial.neg_lithium_ah.max())
    if reached_v[1] - reached_v[0] < _LEAST_SPAN_V:
        raise CalibrationError("the logs cover too little of the cell to fit it; log it from full to empty")
    for key, given_v, end_v in zip(("Lower", "Upper"), limits_v, reached_v, strict=True):
        parameters["Cell"][f"{key} voltage cut-off [V]"] = round(given_v or end_v, 5)
    cell = cell_from("calibrated", document)
    empty_ah, capacity_ah = window_ah(constants_of(cell), inventory_at(cell, 0))
    place(empty_ah, empty_ah + capacity_ah)
