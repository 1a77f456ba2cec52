"""Turns a Battery Parameter eXchange (BPX) document into a `Cell`."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from estimator.cells.expression import evaluate
from estimator.cells.parameters import STOICHIOMETRY_GRID, Array, Cell, Electrode, Electrolyte, Layer, Rate

_BUILTIN_FOLDER = Path(__file__).with_name("builtin")

Section = dict[str, Any]


class CellError(ValueError):
    """A cell cannot be loaded. The message says why."""


@cache
def load_cell(name: str = "umich-5ah") -> Cell:
    """A built-in cell, by name."""
    builtin = {path.stem: path for path in sorted(_BUILTIN_FOLDER.glob("*.json"))}
    if name not in builtin:
        raise CellError(f"no cell is named {name!r}; use one of: {', '.join(builtin)}")
    return _cell(name, json.loads(builtin[name].read_text(encoding="utf-8")))


def _cell(name: str, document: Section) -> Cell:
    parameters, state = document["Parameterisation"], document["State"]
    cell, extra, electrolyte = parameters["Cell"], parameters["User-defined"], parameters["Electrolyte"]
    area_m2 = (
        cell["Electrode area [m2]"] * cell["Number of electrode pairs connected in parallel to make a cell"]
    )
    neg, pos = _electrode("Negative electrode", parameters), _electrode("Positive electrode", parameters)
    return Cell(
        name=name,
        nominal_capacity_ah=cell["Nominal cell capacity [A.h]"],
        min_voltage_v=cell["Lower voltage cut-off [V]"],
        max_voltage_v=cell["Upper voltage cut-off [V]"],
        lithium_ah=neg.capacity_ah(area_m2) * parameters["Negative electrode"]["Maximum stoichiometry"]
        + pos.capacity_ah(area_m2) * parameters["Positive electrode"]["Minimum stoichiometry"],
        area_m2=area_m2,
        reference_temperature_k=cell["Reference temperature [K]"],
        neg=neg,
        separator=_layer(parameters["Separator"]),
        pos=pos,
        electrolyte=Electrolyte(
            concentration_mol_per_m3=state["Initial conditions"][
                "Initial electrolyte concentration [mol.m-3]"
            ],
            transference_number=electrolyte["Cation transference number"],
            thermodynamic_factor=extra.get("Thermodynamic factor", 1.0),
            diffusivity_m2_per_s=_rate(electrolyte, "Diffusivity", "m2.s-1"),
            conductivity_s_per_m=_rate(electrolyte, "Conductivity", "S.m-1"),
        ),
        heat_capacity_j_per_k=cell["Volume [m3]"]
        * cell["Density [kg.m-3]"]
        * cell["Specific heat capacity [J.K-1.kg-1]"],
        cooling_w_per_k=cell["External surface area [m2]"]
        * state["Thermal environment"]["Heat transfer coefficient [W.m-2.K-1]"],
        expansion_layers=extra["Expansion layers"],
        thermal_expansion_m_per_k=extra["Cell thermal expansion coefficient [m.K-1]"],
    )


def _layer(section: Section) -> Layer:
    return Layer(section["Thickness [m]"], section["Porosity"], section["Transport efficiency"])


def _electrode(name: str, parameters: Section) -> Electrode:
    section, extra = parameters[name], parameters["User-defined"]
    return Electrode(
        **vars(_layer(section)),
        active_fraction=section["Surface area per unit volume [m-1]"] * section["Particle radius [m]"] / 3,
        particle_radius_m=section["Particle radius [m]"],
        max_concentration_mol_per_m3=section["Maximum concentration [mol.m-3]"],
        diffusivity_m2_per_s=_rate(section, "Diffusivity", "m2.s-1"),
        reaction_mol_per_m2_s=_rate(section, "Reaction rate constant", "mol.m-2.s-1"),
        conductivity_s_per_m=section["Conductivity [S.m-1]"],
        film_resistance_ohm_m2=extra.get(f"{name} film resistance [Ohm.m2]", 0.0),
        potential_v=_curve(section["OCP [V]"]),
        volume_strain=_curve(extra[f"{name} volume change"]),
    )


def _rate(section: Section, name: str, unit: str) -> Rate:
    return Rate(section[f"{name} [{unit}]"], section.get(f"{name} activation energy [J.mol-1]", 0.0))


def _curve(entry: str | Section) -> Array:
    if isinstance(entry, str):
        return evaluate(entry, STOICHIOMETRY_GRID)
    return np.interp(STOICHIOMETRY_GRID, entry["x"], entry["y"])
