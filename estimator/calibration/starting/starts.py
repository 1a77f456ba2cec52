"""The cells that a fit may start from.

    The size, and each run's first lithium, minimise    Σ |e − R I|,  R = Σ e I / Σ I²

e is the logged voltage less the model's, with more weight at a pinned point. I is the current, and R the
resistance that explains most of a run's e. The search is over a grid.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.calibration.fitting.simulation import VOLTAGE, simulate
from estimator.calibration.runs import Points
from estimator.calibration.starting.materials import Material, built_in
from estimator.cells.bpx_file import USUAL_LAG_CAPACITIES, USUAL_LAG_S, cell_from
from estimator.cells.document import Section, read_document
from estimator.cells.parameters import FARADAY_C_PER_MOL, Cell, Electrode, Lag
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.cells.values import Rate
from estimator.compiled import Array
from estimator.model.balance import new_window_ah

_SIZES = (1.0, 1.03, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0)  # the cell's capacity over the charge that a run spans
_PINNED_POINTS = 30
_HIGHEST_LFP_V, _LOWEST_LFP_PLATEAU_V = 3.42, 3.1

# The middle of what published parameter sets have.
_NEG_WHEN_FULL = 0.82
_NEG_EXCHANGE_C_RATE, _POS_EXCHANGE_C_RATE = 0.7, 2.0
_NEG_DIFFUSION_PER_S, _POS_DIFFUSION_PER_S = 5e-4, 4e-4
_CONTACT_OHM_AH = 0.005
_GAP_V, _SLOW_GAP_V = 0.003, 0.07


@dataclass(frozen=True)
class Start:
    name: str
    document: Section
    """Holds what no fit changes."""
    cell: Cell
    neg: Material
    pos: Material


def likely_positives(points: Points) -> list[Material]:
    voltages_v = points.voltage_v[~np.isnan(points.voltage_v)]
    median_v, top_v = np.percentile(voltages_v, [50, 99])
    on_plateau = _LOWEST_LFP_PLATEAU_V < median_v < _HIGHEST_LFP_V and top_v < 3.85
    return [material for material in built_in("positive") if (material.name == "LFP") == on_plateau]


def usual_start(neg: Material, pos: Material, points: Points) -> Start:
    """A cell of usual build and balance, with these electrodes."""
    document = read_document(pos.habits.geometry)
    cell = cell_from("start", document)
    top_v = max(cell.max_voltage_v, float(np.nanpercentile(points.voltage_v, 99.5)))
    y_full = np.interp(-top_v - 0.09, -np.minimum.accumulate(pos.potential_v), GRID)
    y_empty, capacity_ah = pos.habits.when_empty, cell.nominal_capacity_ah
    pos_ah = capacity_ah / max(y_empty - y_full, 0.2)
    salt = cell.electrolyte
    cell = replace(
        cell,
        max_voltage_v=top_v,
        lithium_ah=pos_ah * y_empty,
        neg=holding(_made_of(cell.neg, neg), capacity_ah / _NEG_WHEN_FULL, cell),
        pos=holding(_made_of(cell.pos, pos), pos_ah, cell),
        electrolyte=replace(
            salt,
            thermodynamic_factor=2.0,
            diffusivity_m2_per_s=Rate(2.5e-10, 2e4),
            conductivity_s_per_m=Rate(1.0, 1.5e4),
        ),
    )
    electrodes = {}
    for name, c_rate, per_s in (
        ("neg", _NEG_EXCHANGE_C_RATE, _NEG_DIFFUSION_PER_S),
        ("pos", _POS_EXCHANGE_C_RATE, _POS_DIFFUSION_PER_S),
    ):
        electrode = getattr(cell, name)
        surface_m2 = electrode.surface_m2_per_ah * electrode.capacity_ah(cell.area_m2)
        electrodes[name] = replace(
            electrode,
            reaction_mol_per_m2_s=Rate(2 * c_rate * capacity_ah / (FARADAY_C_PER_MOL * surface_m2), 4e4),
            diffusivity_m2_per_s=Rate(per_s * electrode.particle_radius_m**2, 2.5e4),
        )
    # Where a negative's hysteresis is wide, silicon does the work, and it is far slower than graphite.
    factor = cell.neg.diffusivity_factor * np.exp(-((neg.hysteresis_v / _SLOW_GAP_V) ** 2))
    electrodes["neg"] = replace(electrodes["neg"], diffusivity_factor=factor)
    return Start(f"{neg.name} against {pos.name}", document, replace(cell, **electrodes), neg, pos)


def given_start(name: str, document: Section, neg: Material | None, pos: Material | None) -> Start:
    """The user's own cell file. A half cell takes the place of its electrode's curves."""
    cell = cell_from("start", document)
    like = min(built_in("positive"), key=lambda own: np.median(abs(own.potential_v - cell.pos.potential_v)))
    names = [name, *(material.name for material in (neg, pos) if material)]
    if not cell.swells:
        neg_strain, pos_strain = built_in("negative")[0].volume_strain, like.volume_strain
    else:
        neg_strain, pos_strain = cell.neg.volume_strain, cell.pos.volume_strain
    neg, pos = (
        half_cell
        or Material(name, own.potential_v, np.maximum(own.hysteresis_v, _GAP_V), strain, habits=like.habits)
        for half_cell, own, strain in ((neg, cell.neg, neg_strain), (pos, cell.pos, pos_strain))
    )
    cell = replace(cell, neg=_made_of(cell.neg, neg), pos=_made_of(cell.pos, pos))
    # Only metal in these logs shows this fit the anode.
    cell = replace(cell, plating=replace(cell.plating, is_on=False))
    return Start(", with ".join(names), document, cell, neg, pos)


def _made_of(electrode: Electrode, material: Material) -> Electrode:
    return replace(
        electrode,
        potential_v=material.potential_v,
        hysteresis_v=material.hysteresis_v,
        volume_strain=material.volume_strain,
    )


def holding(electrode: Electrode, capacity_ah: float, cell: Cell) -> Electrode:
    """With its geometry, and the kinetics of each Ah, as they were."""
    factor, reaction = capacity_ah / electrode.capacity_ah(cell.area_m2), electrode.reaction_mol_per_m2_s
    return replace(
        electrode,
        max_concentration_mol_per_m3=electrode.max_concentration_mol_per_m3 * factor,
        reaction_mol_per_m2_s=replace(reaction, value=reaction.value * factor),
    )


def sized(start: Start, points: Points, like: Start | None = None) -> tuple[Start, Array]:
    """At the size that suits the voltage best, and with the lithium in the negative as each run begins.

    With `like`, which has the same positive electrode, it takes that one's size.
    """
    given, runs = start.cell, [points.run == run for run in range(len(points.runs))]
    empty_ah, capacity_ah = new_window_ah(given)
    lowest_ah, highest_ah = (
        np.array([end(points.charge_ah[own]) for own in runs]) for end in (np.min, np.max)
    )
    candidates = []
    sizes = [like.cell.area_m2 / given.area_m2] if like else np.array(_SIZES) * points.span_ah / capacity_ah
    for size in sizes:
        cell = _scaled(given, size)
        tries_ah = size * empty_ah + np.linspace(-lowest_ah, size * capacity_ah - highest_ah, 21)
        costs = np.empty_like(tries_ah)
        for row, first_ah in enumerate(tries_ah):
            errors_v = (
                points.voltage_v - simulate(cell, points, first_ah, 0 * first_ah, 0.0).readings[VOLTAGE]
            )
            errors_v[points.pinned] *= _PINNED_POINTS
            costs[row] = [_unexplained(errors_v[own], points.current_a[own]) for own in runs]
        best = costs.argmin(axis=0), np.arange(len(runs))
        candidates.append((costs[best].sum(), replace(start, cell=cell), tries_ah[best]))
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def _scaled(cell: Cell, size: float) -> Cell:
    contact_ohm = cell.contact_ohm.value or _CONTACT_OHM_AH / cell.nominal_capacity_ah
    return replace(
        cell,
        area_m2=cell.area_m2 * size,
        lithium_ah=cell.lithium_ah * size,
        nominal_capacity_ah=cell.nominal_capacity_ah * size,
        heat_capacity_j_per_k=cell.heat_capacity_j_per_k * size,
        cooling_w_per_k=cell.cooling_w_per_k * size,
        contact_ohm=replace(cell.contact_ohm, value=contact_ohm / size),
        lag=Lag(0.0, USUAL_LAG_CAPACITIES * cell.nominal_capacity_ah * size, USUAL_LAG_S),
    )


def _unexplained(errors_v: Array, current_a: Array) -> float:
    """What is left once a resistance has explained what it can."""
    errors_v = np.nan_to_num(errors_v)
    ohm = errors_v @ current_a / (current_a @ current_a + 1e-12)
    return float(np.abs(errors_v - ohm * current_a).sum())
