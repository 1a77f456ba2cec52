"""Writes a fitted cell into the BPX document that it started from."""

import copy
from dataclasses import astuple

import numpy as np

from estimator.cells.blend import as_one_material
from estimator.cells.bpx_file import PLATING_KEYS, STIFFNESS_KEYS, USUAL_SURFACE_M2_PER_AH, cell_from
from estimator.cells.document import FORMAT_VERSION, VERSION_KEY, Section
from estimator.cells.errors import keys_of
from estimator.cells.parameters import Cell, Electrode, table_of
from estimator.cells.values import Rate
from estimator.compiled import Array

_SCALED_KEYS = "Electrode area [m2]", "External surface area [m2]", "Volume [m3]"
_OUTDATED = (
    "Lag ",
    "lithiation OCP",
    "volume change",
    "Creep",
    "Expansion hysteresis",
    "Fixture stiffness",
    *PLATING_KEYS,
)


def document_of(cell: Cell, start: Section, window_ah: tuple[float, float]) -> Section:
    """`window_ah` is the lithium in the negative electrode at SOC 0 and 1."""
    size, document = cell.area_m2 / cell_from("start", start).area_m2, copy.deepcopy(as_one_material(start))
    document.pop("Validation", None)
    parameters = document["Parameterisation"]
    general = parameters["Cell"]
    general |= {key: size * general[key] for key in _SCALED_KEYS if key in general}
    _write_heat(document, cell)
    _write_initial_hysteresis(document["State"])
    general["Nominal cell capacity [A.h]"] = float(f"{window_ah[1] - window_ah[0]:.4g}")
    general["Lower voltage cut-off [V]"] = cell.min_voltage_v
    general["Upper voltage cut-off [V]"] = cell.max_voltage_v
    for name, electrode, held_ah in (
        ("Negative electrode", cell.neg, np.array(window_ah)),
        ("Positive electrode", cell.pos, cell.lithium_ah - np.array(window_ah[::-1])),
    ):
        _write_electrode(
            parameters[name], electrode, (held_ah / electrode.capacity_ah(cell.area_m2)).clip(0, 1)
        )
    if "Electrolyte" in parameters:
        parameters["Electrolyte"] |= _rate("Diffusivity", "m2.s-1", cell.electrolyte.diffusivity_m2_per_s)
        parameters["Electrolyte"] |= _rate("Conductivity", "S.m-1", cell.electrolyte.conductivity_s_per_m)
    given = (parameters.get("User-defined") or {}).items()
    parameters["User-defined"] = {
        **{key: value for key, value in given if not any(part in key for part in _OUTDATED)},
        VERSION_KEY: FORMAT_VERSION,
        **_rate("Contact resistance", "Ohm", cell.contact_ohm),
        "Thermodynamic factor": cell.electrolyte.thermodynamic_factor,
        "Negative electrode smearing [V]": _table(cell.smearing.potential_v, 10),
        "Smearing current [A]": cell.smearing.current_a,
        "Smearing charge [A.h]": cell.smearing.building_ah,
        "Smearing time [s]": cell.smearing.fading_s,
        "Positive electrode locked stoichiometry": cell.locked_stoichiometry,
        "Thermocouple lag [s]": cell.probe_lag_s,
        "Cell thermal expansion coefficient [m.K-1]": cell.thermal_expansion_m_per_k,
        **(_swelling(cell) if cell.swells else {}),
        **keys_of(cell.known_errors),
        **keys_of(cell.fitted_range),
    }
    if cell.lag.limit_v:
        parameters["User-defined"] |= zip(
            ("Lag limit [V]", "Lag charge [A.h]", "Lag time [s]"), astuple(cell.lag), strict=True
        )
    if (plating := cell.plating).is_on:
        figures = plating.resistance_ohm, 1e-6 * plating.um_per_ah, plating.dying_s
        parameters["User-defined"] |= zip(PLATING_KEYS, figures, strict=True)
    return document


def _write_heat(document: Section, cell: Cell) -> None:
    """BPX has each as a product. The fit sets its last factor, and the others only need to be likely."""
    general, nominal_ah = document["Parameterisation"]["Cell"], cell.nominal_capacity_ah
    volume_m3 = general.setdefault("Volume [m3]", 1e-5 * nominal_ah)
    mass_kg = volume_m3 * general.setdefault("Density [kg.m-3]", 2500)
    general["Specific heat capacity [J.K-1.kg-1]"] = cell.heat_capacity_j_per_k / mass_kg
    surface_m2 = general.setdefault("External surface area [m2]", USUAL_SURFACE_M2_PER_AH * nominal_ah)
    state = document["State"] = document.get("State") or {}
    coefficient = {"Heat transfer coefficient [W.m-2.K-1]": cell.cooling_w_per_k / surface_m2}
    state["Thermal environment"] = (state.get("Thermal environment") or {}) | coefficient


def _write_initial_hysteresis(state: Section) -> None:
    """Midway between the branches, where our model starts. PyBaMM's hysteresis has no default for it."""
    midway = {f"Initial hysteresis state: {side} electrode": 0.0 for side in ("Negative", "Positive")}
    state["Initial conditions"] = (state.get("Initial conditions") or {}) | midway


def _write_electrode(section: Section, electrode: Electrode, window: Array) -> None:
    if "Transport efficiency" in section:
        section["Transport efficiency"] = electrode.transport_efficiency
    section |= {
        "Minimum stoichiometry": window[0],
        "Maximum stoichiometry": window[1],
        "Maximum concentration [mol.m-3]": electrode.max_concentration_mol_per_m3,
        **_rate("Reaction rate constant", "mol.m-2.s-1", electrode.reaction_mol_per_m2_s),
        **_rate("Diffusivity", "m2.s-1", electrode.diffusivity_m2_per_s),
        "Diffusivity [m2.s-1]": _table(
            electrode.diffusivity_m2_per_s.value * electrode.diffusivity_factor, 20
        ),
        "Entropic change coefficient [V.K-1]": _table(electrode.entropic_v_per_k, 20),
        "OCP [V]": _table(electrode.potential_v, 2),
        "OCP (lithiation) [V]": _table(electrode.potential_v - electrode.hysteresis_v, 2),
        "OCP (delithiation) [V]": _table(electrode.potential_v + electrode.hysteresis_v, 2),
        "OCP hysteresis decay constant": electrode.hysteresis_decay,
    }


def _swelling(cell: Cell) -> Section:
    stiffness_key = STIFFNESS_KEYS.get(cell.measurand)
    return {
        **({stiffness_key: 1e6 * cell.reading_per_um} if stiffness_key else {}),
        "Expansion layers": cell.expansion_layers,
        "Negative electrode volume change": _table(cell.neg.volume_strain, 10),
        "Positive electrode volume change": _table(cell.pos.volume_strain, 10),
        "Negative electrode volume change hysteresis": _table(cell.mechanics.hysteresis_strain, 20),
        "Negative electrode volume change smearing": _table(cell.smearing.volume_strain, 20),
        "Expansion hysteresis decay constant": cell.mechanics.hysteresis_decay,
        "Creep fraction": cell.mechanics.creep_fraction,
        "Creep time [s]": cell.mechanics.creep_s,
    }


def _rate(name: str, unit: str, rate: Rate) -> Section:
    return {f"{name} [{unit}]": rate.value, f"{name} activation energy [J.mol-1]": rate.activation_j_per_mol}


def _table(curve: Array, every: int) -> Section | float:
    return table_of(curve, every) if np.ptp(curve) else float(curve[0])
