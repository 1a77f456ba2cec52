"""Smooth corrections to a cell's curves. The readings are nearly linear in their weights.

    Each correction               Δ(x) = σ(x) B(x) L w,  (L Lᵀ)ᵢⱼ = exp(−|xᵢ − xⱼ| / reach)
    Potential, dU/dT, smearing    the start's + Δ
    Hysteresis' gap               the start's × exp(Δ), about the branch that is known
    Strain                        gain × the start's + Δ

x is the stoichiometry, w the weights and σ the prior's size. B holds cubic B-splines, centred on the xᵢ.
A few more weights move a whole curve at once.

Every weight has a standard normal prior.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import uniform_filter1d

from estimator.calibration.fitting.simulation import ANODE, EXPANSION, READINGS, VOLTAGE, Trace
from estimator.calibration.runs import Points
from estimator.calibration.starting.materials import Material
from estimator.calibration.starting.starts import Start
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.cells.parameters import Cell, Electrode
from estimator.compiled import Array
from estimator.model import terms as t
from estimator.model.curve_slopes import by_curve, creep_by_strain, rows_at

Weights = dict[str, Array]

# Without and with a half cell. A cell that lies higher or lower all over is put down to its positive.
_LEVEL_SDS_V = (0.025, 0.005)
_GRAPHITE_SD_V, _HALF_CELL_SD_V = 0.004, 0.002
# With logs that never turn, a wide gap would only imitate the relaxation between pulses.
_ONE_WAY_VOLTAGE_GAP, _ONE_WAY_THICKNESS_GAP = 0.1, 0.6
# As fractions of the measured swing.
_USUAL_THERMAL_PER_K, _THERMAL_SD_PER_K = 0.004, 0.006
_GAIN_SD, _ZERO_SD, _DRIFT_SD_PER_H = 30.0, 1000.0, 0.0005
_USUAL_GAP = 0.04 * np.exp(-(((GRID - 0.35) / 0.3) ** 2))


@cache
def _smooth(count: int, reach: float, crowded: bool = False) -> Array:
    """Likely functions of size 1 that are correlated over `reach`. `crowded` gives the ends finer detail."""
    knots = np.linspace(0, 1, count - 2)
    knots = 0.3 * knots + 0.35 * (1 - np.cos(np.pi * knots)) if crowded else knots
    padded = np.r_[[0] * 3, knots, [1] * 3]
    places = np.convolve(padded[1:-1], np.ones(3) / 3, "valid")
    covariance = np.exp(-np.abs(places[:, None] - places) / reach)
    return BSpline.design_matrix(GRID, padded, 3) @ np.linalg.cholesky(covariance)


def entropic_shapes() -> Array:
    """For each electrode. One set of weights moves both, as a cell shows only their difference."""
    shapes = _smooth(9, 0.2)
    return np.array([np.c_[1e-4 * shapes, 0 * shapes], np.c_[0 * shapes, 1.5e-4 * shapes]])


def _potential_sd_v(material: Material, negative: bool) -> Array:
    """Graphite's and LFP's plateaus are the same in every cell. Steep parts and layered oxides differ."""
    slope = uniform_filter1d(np.abs(np.gradient(material.potential_v, GRID)), 101).clip(0, 20)
    if negative:
        usual_v = _GRAPHITE_SD_V + 0.15 * (material.potential_v - 0.1).clip(0)
    else:
        usual_v = material.habits.potential_sd_v + 0.01 * slope
    if not material.measured:
        return usual_v
    beyond = np.abs(GRID - GRID.clip(*material.measured))
    return np.minimum(_HALF_CELL_SD_V + 0.003 * slope + usual_v * beyond / 0.02, 2 * usual_v)


class Curves:
    def __init__(self, start: Start, points: Points, entropic: Array) -> None:
        self._start, self._points, cell, swing = start, points, start.cell, points.swing_um
        gaps = np.column_stack([0.7 * np.ones(len(GRID)), 0.6 * _smooth(8, 0.3)])
        if points.direction:
            gaps *= _ONE_WAY_VOLTAGE_GAP
        # No log takes the positive far past the top of the window.
        least_y = max(
            0.0, np.interp(-cell.max_voltage_v - 0.25, -np.minimum.accumulate(start.pos.potential_v), GRID)
        )
        in_window = rows_at(_smooth(36, 0.2, True), (GRID - least_y).clip(0) / (1 - least_y))
        self.shapes = {
            "neg_potential": _potential_sd_v(start.neg, True)[:, None] * _smooth(34, 0.15, True),
            "pos_potential": np.column_stack(
                [
                    np.full(len(GRID), _LEVEL_SDS_V[bool(start.pos.measured)]),
                    _potential_sd_v(start.pos, False)[:, None] * in_window,
                ]
            ),
            "smearing_shape": 0.005 * _smooth(20, 0.1),
            "neg_gap": gaps,
            "pos_gap": gaps,
            "entropic": entropic,
        }
        if swing:
            # The strain at which each electrode alone would move the gauge by one swing.
            neg, pos = (
                swing / (cell.um_per_ah(e) * e.capacity_ah(cell.area_m2)) for e in (cell.neg, cell.pos)
            )
            self._neg_unit, self._unit_gain = neg, neg / (np.ptp(cell.neg.volume_strain) or 1)
            own = 0.5 * self._unit_gain * cell.pos.volume_strain
            self.shapes |= {
                "neg_strain": start.pos.habits.neg_strain_sd * neg * _smooth(30, 0.2),
                "pos_strain": np.column_stack([own, 0.2 * pos * GRID, 0.02 * pos * _smooth(10, 0.4)]),
                "smearing_strain": 0.015 * neg * _smooth(14, 0.15),
                "gap_strain": 0.03 * neg * _smooth(9, 0.3) * _ONE_WAY_THICKNESS_GAP ** abs(points.direction),
            }
        self.sizes = {name: shapes.shape[-1] for name, shapes in self.shapes.items()}
        if swing:
            self.sizes |= {"gain": 1, "thermal": 1, "zeros": len(points.runs), "drift": 1}

    def gain(self, weights: Weights) -> float:
        return float(_GAIN_SD * self._unit_gain * weights["gain"][0])

    def changes(self, weights: Weights) -> Weights:
        """The weights, with each curve's turned into its correction."""
        return {
            name: self.shapes[name] @ own if name in self.shapes else own for name, own in weights.items()
        }

    def applied(self, cell: Cell, changes: Weights) -> Cell:
        gauged = bool(self._points.swing_um)
        gain = self.gain(changes) if gauged else 0.0

        def electrode(side: str, given: Electrode, material: Material) -> Electrode:
            gap_v = given.hysteresis_v * np.exp(changes[f"{side}_gap"])
            kept_v = material.known_branch * (given.hysteresis_v - gap_v)
            return replace(
                given,
                potential_v=given.potential_v + changes[f"{side}_potential"] + kept_v,
                hysteresis_v=gap_v,
                entropic_v_per_k=given.entropic_v_per_k + changes["entropic"][int(side == "pos")],
                # With no gauge, another cell's swelling would be a confident wrong number.
                volume_strain=gain * given.volume_strain + changes.get(f"{side}_strain", 0.0),
            )

        gap, per_k = 0 * GRID, 0.0
        if gauged:
            gap = self._neg_unit * _USUAL_GAP + changes["gap_strain"]
            per_k = _USUAL_THERMAL_PER_K + _THERMAL_SD_PER_K * changes["thermal"][0]
        return replace(
            cell,
            neg=electrode("neg", cell.neg, self._start.neg),
            pos=electrode("pos", cell.pos, self._start.pos),
            smearing=replace(
                cell.smearing,
                potential_v=cell.smearing.potential_v + changes["smearing_shape"],
                volume_strain=gain * cell.smearing.volume_strain + changes.get("smearing_strain", 0.0),
            ),
            mechanics=replace(cell.mechanics, hysteresis_strain=gap),
            thermal_expansion_m_per_k=1e-6 * self._points.swing_um * per_k,
        )

    def zeros_um(self, weights: Weights) -> Array | float:
        points = self._points
        if not points.swing_um:
            return 0.0
        drift = _DRIFT_SD_PER_H * weights["drift"][0] * points.elapsed_s / 3600
        return points.swing_um * (_ZERO_SD * weights["zeros"][points.run] + drift)

    def moves(self, plain: Cell, cell: Cell) -> Iterator[tuple[str, int, Array]]:
        """Each set of weights, a curve of the model that it changes, and by what shapes.

        `plain` is the cell before any weight was applied.
        """
        shapes = self.shapes
        for side, (name, material) in enumerate((("neg", self._start.neg), ("pos", self._start.pos))):
            gaps_v = cell.electrodes[side].hysteresis_v[:, None] * shapes[f"{name}_gap"]
            yield f"{name}_potential", t.POTENTIAL + side, shapes[f"{name}_potential"]
            yield f"{name}_gap", t.POTENTIAL + side, -material.known_branch * gaps_v
            yield f"{name}_gap", t.HYSTERESIS + side, gaps_v
            yield "entropic", t.ENTROPIC + side, shapes["entropic"][side]
        yield "smearing_shape", t.SMEARING, shapes["smearing_shape"]
        if self._points.swing_um:
            neg_um, pos_um = map(plain.um_per_ah, plain.electrodes)
            for name, curve, um, start in (
                ("neg_strain", t.STRAIN + t.NEG, neg_um, plain.neg.volume_strain),
                ("pos_strain", t.STRAIN + t.POS, pos_um, plain.pos.volume_strain),
                ("smearing_strain", t.STRAIN_SMEARING, neg_um, plain.smearing.volume_strain),
            ):
                yield name, curve, um * shapes[name]
                yield "gain", curve, _GAIN_SD * self._unit_gain * um * start[:, None]
            yield "gap_strain", t.STRAIN_HYSTERESIS, neg_um * shapes["gap_strain"]

    def slopes(self, plain: Cell, cell: Cell, trace: Trace) -> Iterator[tuple[int, str, Array]]:
        """A reading, a set of weights, and a part of the slopes of the one by the other."""
        points = self._points
        for name, curve, shapes in self.moves(plain, cell):
            for reading in (EXPANSION,) if curve >= t.STRAIN else (VOLTAGE, ANODE):
                yield reading, name, by_curve(trace.lookups, READINGS[reading], curve, shapes)
            if (side := curve - t.STRAIN) in (t.NEG, t.POS):
                average, capacity_ah = trace.terms[t.AVERAGE + side], cell.new_ah[1 + side]
                creep = creep_by_strain(trace.constants, points.elapsed_s, average, shapes)
                yield EXPANSION, name, capacity_ah * creep
        if swing := points.swing_um:
            warmer_k = trace.temperature_k - cell.reference_temperature_k
            yield EXPANSION, "thermal", _THERMAL_SD_PER_K * swing * warmer_k[:, None]
            in_run = np.equal.outer(points.run, np.arange(len(points.runs)))
            yield EXPANSION, "zeros", _ZERO_SD * swing * in_run
            yield EXPANSION, "drift", _DRIFT_SD_PER_H * swing * points.elapsed_s[:, None] / 3600
