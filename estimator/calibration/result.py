"""Calibrates a cell: from logs and what else the lab has, to a BPX document and what can be said of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression
from threadpoolctl import threadpool_limits

from estimator.calibration import advice
from estimator.calibration.fitting.fit import Given, fit
from estimator.calibration.fitting.simulation import EXPANSION, VOLTAGE, Trace, simulate
from estimator.calibration.fitting.solver import Solution
from estimator.calibration.runs import CalibrationError, Points, Run, runs_of, standardised
from estimator.calibration.starting.materials import HalfCell, from_half_cell
from estimator.calibration.uncertainty import fitted_range, known_errors, rms
from estimator.calibration.window import Window, locked_stoichiometry, window_of
from estimator.calibration.writing import document_of
from estimator.cells.bpx_file import cell_from
from estimator.cells.document import Section
from estimator.cells.parameters import STOICHIOMETRY_GRID, Cell, Electrode
from estimator.compiled import Array
from estimator.measurands import THICKNESS, Measurand
from estimator.observers.messages import USUAL_GAP_S

_WORST_RESIDUAL_V = 0.06
_LEAST_SPAN_V = 0.1
_TRACE_UM = 0.5  # of the standard swing
_LEAST_SLOPE_V = 0.001
_ANODE_RANGE_V = (-0.1, 0.6)  # for the median of a reference electrode's readings


@dataclass(frozen=True)
class Calibration:
    document: Section
    cell: Cell
    started_from: str
    points: Points
    trace: Trace
    """What the finished cell predicts at the points, open loop."""
    anode_residual_v: float
    """RMS, and 0 with no reference electrode."""
    window: Window
    verdict: str
    undetermined: list[str]
    next_test: str
    gauge_scale: float
    gauge_zeros: Array

    def as_read(self, expansion_um: Array) -> Array:
        """The standardised expansion of `points` or `trace`, in the gauge's own unit."""
        return self.gauge_scale * expansion_um + self.gauge_zeros[self.points.run]


def calibrate(
    logs: Sequence[tuple[str, Array]],
    start: Section | None = None,
    *,
    start_name: str = "the given cell",
    negative: HalfCell | None = None,
    positive: HalfCell | None = None,
    limits_v: tuple[float | None, float | None] = (None, None),
    ambient_c: float = 25.0,
    gap_s: float = USUAL_GAP_S,
    measurand: Measurand = THICKNESS,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Calibration:
    """With no `start`, it picks the best of the built-in starting points."""
    runs = runs_of(logs, gap_s)
    _refuse_what_is_wired_wrongly(runs)
    runs, scale, zeros = standardised(runs)
    given = Given(
        (start_name, start) if start else None,
        from_half_cell(negative, "negative") if negative else None,
        from_half_cell(positive, "positive") if positive else None,
    )
    # The matrices are small, and more threads only fight the bench's other work.
    with threadpool_limits(1, "blas"):
        solution = fit(runs, given, ambient_c, on_progress)
    unknowns, values, cell = solution.unknowns, solution.trial.values, _tidied(solution)
    points = unknowns.points
    residual_v = rms(points.voltage_v - solution.trial.readings[VOLTAGE], points.shares)
    if residual_v > _WORST_RESIDUAL_V:
        raise CalibrationError(
            f"the best fit is {1000 * residual_v:.0f} mV off; "
            "give the half cells, or a --cell of the right chemistry"
        )
    window = window_of(cell, solution.trial.trace, limits_v)
    cell = replace(cell, min_voltage_v=window.voltage_v[0], max_voltage_v=window.voltage_v[1])
    cell = replace(cell, locked_stoichiometry=locked_stoichiometry(cell), fitted_range=fitted_range(solution))

    # The residuals come from the finished file, so they are what a user of it will see.
    finished = cell_from("calibrated", document_of(cell, unknowns.start.document, window.neg_lithium_ah))
    trace = simulate(finished, points, *unknowns.beginnings(values))
    trace.readings[EXPANSION] += unknowns.curves.zeros_um(values) if points.swing_um else np.nan
    # An observer follows metal by itself, so the errors that it needs are those without any.
    shares = points.shares * (trace.metal_um < _TRACE_UM) if cell.plating.is_on else points.shares
    voltage_v, expansion_um, anode_v = (rms(errors, shares) for errors in points.readings - trace.readings)
    known = known_errors(solution, voltage_v, expansion_um, window.unlogged)
    cell = replace(cell, known_errors=known, measurand=THICKNESS, reading_per_um=1.0)
    if cell.swells and measurand is THICKNESS:
        cell = _swelling_more(cell, scale)
    elif cell.swells:  # it swells as its starting point does, and the rest is the fixture's stiffness
        gain = unknowns.curves.gain(values)
        cell = replace(_swelling_more(cell, 1 / gain), measurand=measurand, reading_per_um=scale * gain)
    document = document_of(cell, unknowns.start.document, window.neg_lithium_ah)
    return Calibration(
        document,
        cell_from("calibrated", document),
        unknowns.start.name,
        points,
        trace,
        anode_v,
        window,
        advice.verdict(known, points.swing_um, measurand.name),
        advice.undetermined(solution),
        advice.next_test(solution, finished.nominal_capacity_ah, falls_short=bool(window.warnings)),
        scale,
        zeros,
    )


def _swelling_more(cell: Cell, factor: float) -> Cell:
    return replace(
        cell,
        expansion_layers=factor * cell.expansion_layers,
        thermal_expansion_m_per_k=factor * cell.thermal_expansion_m_per_k,
        plating=replace(cell.plating, um_per_ah=factor * cell.plating.um_per_ah),
        known_errors=replace(cell.known_errors, expansion_m=factor * cell.known_errors.expansion_m),
    )


def _refuse_what_is_wired_wrongly(runs: Sequence[Run]) -> None:
    span_ah = max(np.ptp(run.charge_ah) for run in runs)
    for run in runs:
        known = ~np.isnan(run.voltage_v)
        causes = np.column_stack([run.charge_ah, run.current_a])[known]
        v_per_ah = np.linalg.lstsq(causes - causes.mean(axis=0), run.voltage_v[known])[0][0]
        if np.ptp(run.charge_ah) > span_ah / 2 and v_per_ah * span_ah < -_LEAST_SPAN_V:
            raise CalibrationError(
                f"{run.name}: the voltage falls as charge goes in, so the current's sign is reversed"
            )
        anode_v = run.anode_v[~np.isnan(run.anode_v)]
        is_whole = np.ptp(run.charge_ah) > span_ah / 2
        if is_whole and len(anode_v) and not _ANODE_RANGE_V[0] < np.median(anode_v) < _ANODE_RANGE_V[1]:
            raise CalibrationError(
                f"{run.name}: the anode's column is about {np.median(anode_v):.2f} V, and graphite is near "
                "0.1 V; give it against Li/Li+, with the reference's own potential added"
            )


def _tidied(solution: Solution) -> Cell:
    """With the gauge's gain in the layers and not in the strains, and with potentials that never rise."""
    cell, gain = solution.trial.cell, 1.0
    if solution.unknowns.points.swing_um:
        gain = solution.unknowns.curves.gain(solution.trial.values)
    if gain <= 0:
        raise CalibrationError(
            "the gauge's reading falls as the cell charges, so the gauge's sign is reversed"
        )

    def tidy(electrode: Electrode) -> Electrode:
        # A potential that rose with lithium would give one voltage two states.
        tilt_v = _LEAST_SLOPE_V * STOICHIOMETRY_GRID
        potential_v = isotonic_regression(electrode.potential_v + tilt_v, increasing=False).x - tilt_v
        return replace(electrode, potential_v=potential_v, volume_strain=electrode.volume_strain / gain)

    return replace(
        cell,
        neg=tidy(cell.neg),
        pos=tidy(cell.pos),
        expansion_layers=gain * cell.expansion_layers,
        smearing=replace(cell.smearing, volume_strain=cell.smearing.volume_strain / gain),
        mechanics=replace(cell.mechanics, hysteresis_strain=cell.mechanics.hysteresis_strain / gain),
    )
