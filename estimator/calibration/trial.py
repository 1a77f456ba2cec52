"""How well one setting of the knobs explains the logs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from estimator.calibration.curves import Correction, LinearFit, fit_linear
from estimator.calibration.edits import turned
from estimator.calibration.runs import Points, predicted
from estimator.cells.bpx_file import cell_from
from estimator.cells.document import Section
from estimator.cells.parameters import STOICHIOMETRY_GRID, Array, Cell
from estimator.model.compiled import Box
from estimator.model.records import constants_of

VOLTAGE_CORRECTION_V = 0.02
_TOLERATED_RISE_V, _COARSE = 1e-3, np.linspace(0, 1, 101)
# As fractions of the measured swing.
EXPANSION_CORRECTION = 0.05
USUAL_THERMAL_PER_K = 0.005
GAIN_SD, POS_GAIN_SD, ZERO_SD = 30.0, 0.3, 1000.0


@dataclass(frozen=True)
class Trial:
    document: Section
    cell: Cell
    neg_lithium_ah: Array
    voltage_correction: Correction
    """Along the positive electrode, or along the negative if the positive is flat."""
    voltage: LinearFit
    expansion_correction: Correction
    expansion: LinearFit | None
    """Weights: the gain, the positive's own gain, thermal expansion, each run's zero, and the curve."""

    @property
    def misfit(self) -> Array:
        # A potential that rises with lithium is flattened in the end, which would spoil the fit unseen.
        rises = [
            np.maximum(np.diff(potential_v), 0) / _TOLERATED_RISE_V
            for potential_v in self.potentials_v(_COARSE)
        ]
        return np.concatenate([*rises, *(fit.misfit for fit in (self.voltage, self.expansion) if fit)])

    def potentials_v(self, x: Array) -> tuple[Array, Array]:
        """Of the negative and the positive electrode, with the correction."""
        cell = self.cell
        correction_v = VOLTAGE_CORRECTION_V * self.voltage_correction.columns(x) @ self.voltage.weights
        neg_v, pos_v = (np.interp(x, STOICHIOMETRY_GRID, side.potential_v) for side in (cell.neg, cell.pos))
        return (neg_v - correction_v, pos_v) if cell.has_flat_positive else (neg_v, pos_v + correction_v)


def swing_um(points: Points) -> float:
    """The most that the gauge moves in any run, or 0 with no gauge."""
    readings = [run.expansion_um[~np.isnan(run.expansion_um)] for run in points.runs]
    return float(
        max((np.ptp(np.percentile(values, [1, 99])) for values in readings if len(values) > 1), default=0)
    )


def unit_gain(cell: Cell, swing: float) -> float:
    """The gain at which the model's graphite would swell by this much. It only sets the scale of a prior."""
    constants = constants_of(cell)
    return swing / ((np.ptp(constants.neg.swelling_um_per_ah) or 1) * constants.neg.capacity_ah)


def try_out(
    start: Section,
    lithium_ah: float,
    points: Points,
    knobs: Mapping[str, float],
    deviations: Array,
    swing: float,
    loads: Box = None,
) -> Trial:
    """Knob `start0` is the negative's stoichiometry as run 0 begins, and so on."""
    document = turned(start, knobs)
    cell = cell_from("trial", document, strict=False)
    cell = replace(cell, lithium_ah=lithium_ah * math.exp(knobs["size"] + knobs["lithium"]))
    loads = points.loads(cell) if loads is None else loads
    neg_ah = cell.neg.capacity_ah(cell.area_m2)
    starts = np.array([knobs[f"start{run}"] for run in range(len(points.runs))])
    neg_lithium_ah = starts[points.run] * neg_ah + points.charge_ah
    voltage_v, neg_um, pos_um, y = predicted(cell, loads, neg_lithium_ah)
    surface = (neg_lithium_ah + loads["neg"]["surface_ah"]) / neg_ah if cell.has_flat_positive else y
    voltage_correction = Correction(surface.min(), surface.max())
    voltage = fit_linear(
        VOLTAGE_CORRECTION_V * voltage_correction.columns(surface),
        points.voltage_v - voltage_v,
        deviations[0],
    )
    expansion_correction, expansion = (
        Correction(neg_lithium_ah.min() / neg_ah, neg_lithium_ah.max() / neg_ah),
        None,
    )
    if swing:
        # Two shells with the same spread stand in for the whole particle.
        shells = constants_of(cell).particle.shell_volumes
        spread_ah = np.sqrt(loads["neg"]["shells_ah"] ** 2 @ shells)
        curve = (
            sum(
                expansion_correction.columns((neg_lithium_ah + side * spread_ah) / neg_ah) for side in (-1, 1)
            )
            / 2
        )
        gain, warming_um = (
            unit_gain(cell, swing),
            USUAL_THERMAL_PER_K * swing * (loads["temperature_k"] - cell.reference_temperature_k),
        )
        zeros = ZERO_SD * swing * np.equal.outer(points.run, np.arange(len(points.runs)))
        columns = np.column_stack(
            [
                GAIN_SD * gain * (neg_um + pos_um),
                POS_GAIN_SD * gain * pos_um,
                warming_um,
                zeros,
                EXPANSION_CORRECTION * swing * curve,
            ]
        )
        expansion = fit_linear(columns, points.expansion_um - warming_um, deviations[1])
    return Trial(document, cell, neg_lithium_ah, voltage_correction, voltage, expansion_correction, expansion)
