"""Turns a BPX document into a `Cell`. docs/reference/cells.md says what is reduced and what is assumed."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from estimator.cells.blend import as_one_material
from estimator.cells.document import CellError, Section, builtin_names, read_document
from estimator.cells.errors import FittedRange, KnownErrors, plateau_share, stated
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.cells.parameters import Cell, Electrode, Electrolyte, Lag, Layer, Mechanics, Plating, Smearing
from estimator.cells.values import Rate, Values
from estimator.compiled import Array
from estimator.measurands import FORCE, PRESSURE, THICKNESS

STIFFNESS_KEYS = {FORCE: "Fixture stiffness [N.m-1]", PRESSURE: "Fixture stiffness [Pa.m-1]"}
_PAIRS_KEY = "Number of electrode pairs connected in parallel to make a cell"
_BRANCHES = "lithiation", "delithiation"
_MOST_V_PER_K = 5e-3

# An SPM file has no electrolyte, so it gets one that loses nothing.
_LOSSLESS = {
    "Thickness [m]": 1e-5,
    "Porosity": 0.3,
    "Transport efficiency": 1,
    "Conductivity [S.m-1]": 1e9,
    "Diffusivity [m2.s-1]": 1.0,
    "Cation transference number": 1,
}
_USUAL_J_PER_K_AH = 30.0
USUAL_SURFACE_M2_PER_AH = 0.004
_USUAL_W_PER_M2_K = 10.0
USUAL_CELL = "umich-5ah"
USUAL_HYSTERESIS_DECAY = 40.0
USUAL_LAG_CAPACITIES, USUAL_LAG_S = 0.02, 200.0
USUAL_SMEARING_C_RATE, USUAL_SMEARING_CAPACITIES, USUAL_SMEARING_S = 0.6, 0.1, 1200.0
PLATING_KEYS = "Plating resistance [Ohm]", "Plated lithium thickness [m.A-1.h-1]", "Dead lithium time [s]"
_USUAL_PLATING_OHM_AH, _USUAL_DYING_S = 0.06, 6000.0
# Dense lithium takes 13 cm³/mol and a mossy deposit up to twice that. Graphite takes about 1 on its plateau
# and 6 above it. That difference is the yardstick, as a calibration cannot mistake it for the positive's.
_METAL_PER_GRAPHITE = 2.8


def load_cell(name: str | Path = USUAL_CELL) -> Cell:
    """A built-in cell by its name, or a BPX file by its path."""
    if name in builtin_names():
        return _builtin(str(name))
    document = read_document(name)
    try:
        return cell_from(Path(name).stem, document)
    except CellError as error:
        raise CellError(f"{name}: {error}") from error


@cache
def _builtin(name: str) -> Cell:
    return cell_from(name, read_document(name))


def cell_from(name: str, document: Section) -> Cell:
    document = as_one_material(document)
    parameters, state = document["Parameterisation"], document.get("State") or {}
    cell, extra = (Values(key, parameters.get(key)) for key in ("Cell", "User-defined"))
    start, surroundings = (
        Values(key, state.get(key)) for key in ("Initial conditions", "Thermal environment")
    )
    pairs, nominal_ah = cell.number(_PAIRS_KEY), cell.number("Nominal cell capacity [A.h]")
    area_m2 = cell.number("Electrode area [m2]") * pairs
    (neg, (x_empty, x_full)), (pos, (y_full, _)) = (
        _electrode(side, parameters[side], extra) for side in ("Negative electrode", "Positive electrode")
    )
    mass_keys = "Volume [m3]", "Density [kg.m-3]", "Specific heat capacity [J.K-1.kg-1]"
    clamps = [measurand for measurand, key in STIFFNESS_KEYS.items() if key in extra]
    if len(clamps) > 1:
        raise CellError(f"User-defined: give only one of {' and '.join(STIFFNESS_KEYS.values())}")
    made = Cell(
        name=name,
        nominal_capacity_ah=nominal_ah,
        min_voltage_v=cell.number("Lower voltage cut-off [V]", most=6),
        max_voltage_v=cell.number("Upper voltage cut-off [V]", most=6),
        lithium_ah=neg.capacity_ah(area_m2) * x_full + pos.capacity_ah(area_m2) * y_full,
        locked_stoichiometry=extra.number("Positive electrode locked stoichiometry", 0, least=0, most=0.7),
        area_m2=area_m2,
        reference_temperature_k=cell.number("Reference temperature [K]", 298.15, least=200, most=400),
        neg=neg,
        separator=_layer(Values("Separator", parameters.get("Separator"), _LOSSLESS)),
        pos=pos,
        electrolyte=_electrolyte(
            Values("Electrolyte", parameters.get("Electrolyte"), _LOSSLESS), start, extra
        ),
        contact_ohm=Rate(
            extra.number("Contact resistance [Ohm]", 0, least=0), extra.activation("Contact resistance")
        ),
        lag=Lag(
            extra.number("Lag limit [V]", 0, least=0, most=10),
            extra.number("Lag charge [A.h]", USUAL_LAG_CAPACITIES * nominal_ah),
            extra.number("Lag time [s]", USUAL_LAG_S),
        ),
        smearing=Smearing(
            extra.curve("Negative electrode smearing [V]", GRID, 0).clip(-1, 1),
            extra.curve("Negative electrode volume change smearing", GRID, 0),
            extra.number("Smearing current [A]", USUAL_SMEARING_C_RATE * nominal_ah),
            extra.number("Smearing charge [A.h]", USUAL_SMEARING_CAPACITIES * nominal_ah),
            extra.number("Smearing time [s]", USUAL_SMEARING_S),
        ),
        heat_capacity_j_per_k=math.prod(map(cell.number, mass_keys))
        if all(key in cell for key in mass_keys)
        else _USUAL_J_PER_K_AH * nominal_ah,
        cooling_w_per_k=cell.number("External surface area [m2]", USUAL_SURFACE_M2_PER_AH * nominal_ah)
        * surroundings.number("Heat transfer coefficient [W.m-2.K-1]", _USUAL_W_PER_M2_K, least=0),
        probe_lag_s=extra.number("Thermocouple lag [s]", 0, least=0, most=3600),
        expansion_layers=extra.number("Expansion layers", pairs),
        thermal_expansion_m_per_k=extra.number(
            "Cell thermal expansion coefficient [m.K-1]", 0, least=-1e-3, most=1e-3
        ),
        mechanics=Mechanics(
            extra.curve("Negative electrode volume change hysteresis", GRID, 0),
            extra.number("Expansion hysteresis decay constant", USUAL_HYSTERESIS_DECAY, least=0),
            extra.number("Creep fraction", 0, least=-1, most=1),
            extra.number("Creep time [s]", 1800),
        ),
        plating=Plating(False, 0, 0, 0),
        known_errors=stated(KnownErrors, extra, plateau=plateau_share(pos.potential_v)),
        fitted_range=stated(FittedRange, extra),
        measurand=clamps[0] if clamps else THICKNESS,
        reading_per_um=1e-6 * extra.number(STIFFNESS_KEYS[clamps[0]]) if clamps else 1.0,
    )
    _refuse_a_cell_that_cannot_work(made, x_full - x_empty)
    usual, (ohm, thickness, dying) = usual_plating(made), PLATING_KEYS
    plating = Plating(
        ohm in extra,
        extra.number(ohm, usual.resistance_ohm),
        1e6 * extra.number(thickness, 1e-6 * usual.um_per_ah, least=0),
        extra.number(dying, usual.dying_s),
    )
    return replace(made, plating=plating)


def usual_plating(cell: Cell) -> Plating:
    least, most = cell.graphite_um_per_ah
    um_per_ah = most + _METAL_PER_GRAPHITE * max(most - least, most / 2)
    return Plating(True, _USUAL_PLATING_OHM_AH / cell.nominal_capacity_ah, um_per_ah, _USUAL_DYING_S)


def _refuse_a_cell_that_cannot_work(cell: Cell, x_window: float) -> None:
    if cell.min_voltage_v >= cell.max_voltage_v:
        raise CellError("Cell: the lower voltage cut-off should be below the upper")
    if cell.fitted_range.least_k > cell.fitted_range.most_k:
        raise CellError("User-defined: the lowest fitted temperature should be below the highest")
    window_ah = x_window * cell.neg.capacity_ah(cell.area_m2)
    if not 0.2 < window_ah / cell.nominal_capacity_ah < 5:
        raise CellError(
            f"its negative electrode holds {window_ah:.3g} Ah, and its nominal capacity is "
            f"{cell.nominal_capacity_ah:.3g}; check the area, the thickness and their units"
        )
    x = np.linspace(0, 1, 201)
    y = (cell.lithium_ah - x * cell.neg.capacity_ah(cell.area_m2)) / cell.pos.capacity_ah(cell.area_m2)
    resting_v = np.interp(y, GRID, cell.pos.potential_v) - np.interp(x, GRID, cell.neg.potential_v)
    within = resting_v[
        (y > 0) & (y < 1) & (resting_v > cell.min_voltage_v) & (resting_v < cell.max_voltage_v)
    ]
    if len(within) < 10 or within[-1] <= within[0]:
        raise CellError(
            "its OCP curves give no rising voltage between the cut-offs; check OCP [V] of each electrode"
        )


def _layer(values: Values) -> Layer:
    return Layer(
        values.number("Thickness [m]", most=0.01),
        values.number("Porosity", most=1),
        values.number("Transport efficiency"),
    )


def _electrolyte(values: Values, start: Values, extra: Values) -> Electrolyte:
    concentration = start.number("Initial electrolyte concentration [mol.m-3]", 1000)
    return Electrolyte(
        concentration_mol_per_m3=concentration,
        transference_number=values.number("Cation transference number", least=-1, most=1),
        thermodynamic_factor=float(extra.curve("Thermodynamic factor", np.array([concentration]), 1)[0]),
        diffusivity_m2_per_s=values.rate("Diffusivity", "m2.s-1", np.array([concentration])),
        conductivity_s_per_m=values.rate("Conductivity", "S.m-1", np.array([concentration])),
    )


def _electrode(name: str, section: Section, extra: Values) -> tuple[Electrode, tuple[float, float]]:
    """With the least and the most stoichiometry that it reaches."""
    values = Values(name, section, _LOSSLESS)
    least, most = values.window()
    window, radius_m = np.linspace(least, most, 50), values.number("Particle radius [m]", most=1e-3)
    diffusivity = values.rate("Diffusivity", "m2.s-1", window)
    # A fitted expression may do anything outside the window that it was fitted in.
    is_table = isinstance(section["Diffusivity [m2.s-1]"], dict)
    trusted = GRID if is_table else GRID.clip(least, most)
    lithiation_v, delithiation_v = (_branch_v(name, way, values, extra) for way in _BRANCHES)
    electrode = Electrode(
        **vars(_layer(values)),
        active_fraction=values.number("Surface area per unit volume [m-1]") * radius_m / 3,
        particle_radius_m=radius_m,
        max_concentration_mol_per_m3=values.number("Maximum concentration [mol.m-3]"),
        diffusivity_m2_per_s=diffusivity,
        diffusivity_factor=(values.curve("Diffusivity [m2.s-1]", trusted) / diffusivity.value).clip(
            1e-3, 1e3
        ),
        reaction_mol_per_m2_s=values.rate("Reaction rate constant", "mol.m-2.s-1", window[:1]),
        conductivity_s_per_m=values.number("Conductivity [S.m-1]"),
        film_resistance_ohm_m2=extra.number(f"{name} film resistance [Ohm.m2]", 0, least=0),
        potential_v=(lithiation_v + delithiation_v) / 2,
        hysteresis_v=(delithiation_v - lithiation_v) / 2,
        hysteresis_decay=values.number("OCP hysteresis decay constant", USUAL_HYSTERESIS_DECAY, least=0),
        entropic_v_per_k=values.curve("Entropic change coefficient [V.K-1]", GRID, 0).clip(
            -_MOST_V_PER_K, _MOST_V_PER_K
        ),
        volume_strain=extra.curve(f"{name} volume change", GRID, 0),
    )
    return electrode, (least, most)


def _branch_v(name: str, way: str, values: Values, extra: Values) -> Array:
    """Before BPX 1 had keys for the branches, files kept them in User-defined under PyBaMM's names."""
    for section, key in ((values, "OCP ({}) [V]"), (extra, name + " {} OCP [V]")):
        if any(key.format(either) in section for either in _BRANCHES):
            if key.format(way) not in section:
                raise section.fault(key.format(way), "is missing; give both branches or neither")
            return section.curve(key.format(way), GRID).clip(-1, 6)
    return values.curve("OCP [V]", GRID).clip(-1, 6)
