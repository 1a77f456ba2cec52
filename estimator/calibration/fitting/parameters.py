"""The numbers of a cell that a fit turns. Each starts at 0, and most are the logarithm of a factor.

    Most rates and sizes    the start's × exp(p)
    Activation energies     the start's + p
    An electrode's curves   U(x + Σ pₖ sin(k π x))
    Its diffusivity         D(x) exp(Σ pₖ cos(k π x))

p is a parameter, x the stoichiometry, U a starting curve and D the starting diffusivity. k counts from 1.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from math import exp, tanh
from typing import Any, NamedTuple

import numpy as np

from estimator.calibration.starting.materials import Material
from estimator.calibration.starting.starts import Start, holding
from estimator.cells.bpx_file import (
    USUAL_LAG_S,
    USUAL_SMEARING_C_RATE,
    USUAL_SMEARING_CAPACITIES,
    USUAL_SMEARING_S,
)
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.cells.parameters import Cell, Electrode, Lag, Smearing
from estimator.cells.values import Rate
from estimator.compiled import Array

Curves = dict[str, Any]


class Parameter(NamedTuple):
    label: str
    """Empty for one that means nothing by itself."""
    sd: float
    """Of its prior."""


_WARPS = 5
_NEG_WARP, _POS_WARP = 0.035, 0.015  # in stoichiometry
_DIFFUSION_SHAPES = 8
_SINES = np.sin(np.pi * np.outer(GRID, np.arange(1, _WARPS + 1)))
_COSINES = np.cos(np.pi * np.outer(GRID, np.arange(1, _DIFFUSION_SHAPES + 1)))
_BLUR, _MEASURED_BLUR = 0.012, 0.005
_SMEAR, _STAGING_V = 0.12, (0.07, 0.26)
_CREEP_FRACTION, _CREEP_S = 0.05, 1500.0

BALANCE = {
    "size": Parameter("size", 0.3),
    # These two are on top of the size. Cells are balanced much alike.
    "neg_capacity": Parameter("negative capacity", 0.12),
    "pos_capacity": Parameter("positive capacity", 0.07),
    "blur": Parameter("sharpness of the graphite's steps", 0.7),
}
RATES = {
    "contact": Parameter("series resistance", 2.0),
    "neg_kinetics": Parameter("negative kinetics", 0.9),
    "pos_kinetics": Parameter("positive kinetics", 0.9),
    "neg_diffusion": Parameter("negative diffusion", 1.0),
    "pos_diffusion": Parameter("positive diffusion", 1.0),
    "salt_voltage": Parameter("electrolyte polarisation", 0.5),
}
DETAILS = {
    "electrolyte": Parameter("electrolyte resistance", 0.5),
    # Left free, it imitates any slow process, and then runs out of salt at a higher current.
    "salt": Parameter("electrolyte diffusion", 0.4),
    "smearing_current": Parameter("", 0.7),
    "smearing_charge": Parameter("", 0.5),
    "smearing_time": Parameter("", 0.7),
    "neg_pores": Parameter("", 0.4),
    "neg_decay": Parameter("", 0.6),
    "pos_decay": Parameter("", 0.6),
    **{
        f"{side}_diffusion{order}": Parameter("", 0.8 / np.sqrt(order + 1))
        for side in ("neg", "pos")
        for order in range(_DIFFUSION_SHAPES)
    },
}
LAG = {
    "lag_limit": Parameter("size of the lag", 1.0),
    "lag_charge": Parameter("", 0.5),
    "lag_time": Parameter("", 0.5),
}
MECHANICS = {
    "expansion_decay": Parameter("", 0.8),
    "creep": Parameter("creep", 0.07),  # added to the fraction
    "creep_time": Parameter("", 0.6),
}
PLATING = {
    "level": Parameter("", 0.005),  # in V, added to both electrodes, which only metal can show
    "plating_resistance": Parameter("", 0.9),
    "plating_thickness": Parameter("thickness of plated lithium", 0.2),
    "dying_time": Parameter("", 0.9),
}
# In J/mol, added to the starting cell's.
ENERGIES = {
    "contact_energy": Parameter("temperature dependence of the series resistance", 1.5e4),
    "electrolyte_energy": Parameter("temperature dependence of the electrolyte", 1e4),
    "kinetics_energy": Parameter("temperature dependence of the kinetics", 2e4),
    "diffusion_energy": Parameter("temperature dependence of diffusion", 2e4),
    # The negative electrode's, less the positive's.
    "kinetics_energy_split": Parameter("", 8e3),
    "diffusion_energy_split": Parameter("", 1e4),
}


def warps(start: Start) -> dict[str, Parameter]:
    """They move a curve's features along it, as a Brownian bridge does. A lab's own curve needs none."""
    return {
        f"{side}_warp{order}": Parameter("", size / (order + 1) ** 1.3)
        for side, material, size in (("neg", start.neg, _NEG_WARP), ("pos", start.pos, _POS_WARP))
        for order in range(_WARPS)
        if not material.measured
    }


def adjusted(start: Start, parameters: Mapping[str, float]) -> Cell:
    """`parameters` must give 0 for a name that it lacks."""
    cell, salt = start.cell, start.cell.electrolyte

    def rate(given: Rate, parameter: float, energy: float) -> Rate:
        return Rate(given.value * exp(parameter), given.activation_j_per_mol + energy)

    def electrode(side: str, given: Electrode, sign: int, curves: Curves) -> Electrode:
        capacity_ah = given.capacity_ah(cell.area_m2) * exp(
            parameters["size"] + parameters[f"{side}_capacity"]
        )
        given = holding(given, capacity_ah, cell)
        kinetics, diffusion = (
            parameters[f"{n}_energy"] + sign * parameters[f"{n}_energy_split"]
            for n in ("kinetics", "diffusion")
        )
        shape = _COSINES @ [parameters[f"{side}_diffusion{order}"] for order in range(_DIFFUSION_SHAPES)]
        return replace(
            given,
            **curves | {"potential_v": curves["potential_v"] + parameters["level"]},
            reaction_mol_per_m2_s=rate(given.reaction_mol_per_m2_s, parameters[f"{side}_kinetics"], kinetics),
            diffusivity_m2_per_s=rate(given.diffusivity_m2_per_s, parameters[f"{side}_diffusion"], diffusion),
            diffusivity_factor=given.diffusivity_factor * np.exp(shape),
            # A state that hardly moves would be a free curve of the charge passed, and no hysteresis.
            hysteresis_decay=given.hysteresis_decay * exp(1.2 * tanh(parameters[f"{side}_decay"])),
        )

    neg_warps, pos_warps = (
        tuple(parameters[f"{s}_warp{order}"] for order in range(_WARPS)) for s in ("neg", "pos")
    )
    neg_curves, smearing = _blurred_curves(
        cell.neg, neg_warps, _usual_blur(start.neg) * exp(parameters["blur"])
    )
    neg = electrode("neg", cell.neg, 1, neg_curves)
    return replace(
        cell,
        lithium_ah=cell.lithium_ah * exp(parameters["size"]),
        neg=replace(neg, transport_efficiency=neg.transport_efficiency * exp(parameters["neg_pores"])),
        pos=electrode("pos", cell.pos, -1, _warped_curves(cell.pos, pos_warps)),
        contact_ohm=rate(cell.contact_ohm, parameters["contact"], parameters["contact_energy"]),
        electrolyte=replace(
            salt,
            thermodynamic_factor=salt.thermodynamic_factor * exp(parameters["salt_voltage"]),
            diffusivity_m2_per_s=rate(
                salt.diffusivity_m2_per_s, parameters["salt"], parameters["electrolyte_energy"]
            ),
            conductivity_s_per_m=rate(
                salt.conductivity_s_per_m, -parameters["electrolyte"], parameters["electrolyte_energy"]
            ),
        ),
        smearing=Smearing(
            *smearing,
            USUAL_SMEARING_C_RATE * cell.nominal_capacity_ah * exp(parameters["smearing_current"]),
            USUAL_SMEARING_CAPACITIES * cell.nominal_capacity_ah * exp(parameters["smearing_charge"]),
            USUAL_SMEARING_S * exp(parameters["smearing_time"]),
        ),
        lag=Lag(
            start.pos.habits.lag_v * exp(parameters["lag_limit"]),
            cell.lag.building_ah * exp(parameters["lag_charge"]),
            USUAL_LAG_S * exp(parameters["lag_time"]),
        ),
        plating=replace(
            cell.plating,
            resistance_ohm=cell.plating.resistance_ohm * exp(parameters["plating_resistance"]),
            um_per_ah=cell.plating.um_per_ah * exp(parameters["plating_thickness"]),
            dying_s=cell.plating.dying_s * exp(parameters["dying_time"]),
        ),
        mechanics=replace(
            cell.mechanics,
            hysteresis_decay=cell.mechanics.hysteresis_decay * exp(parameters["expansion_decay"]),
            creep_fraction=_CREEP_FRACTION + parameters["creep"],
            creep_s=_CREEP_S * exp(parameters["creep_time"]),
        ),
    )


@lru_cache(maxsize=16)  # most nudges of a fit leave the curves as they were
def _warped_curves(electrode: Electrode, warps: tuple[float, ...]) -> Curves:
    places = GRID + _SINES @ warps
    names = "potential_v", "hysteresis_v", "volume_strain"
    return {name: np.interp(places, GRID, getattr(electrode, name)) for name in names}


@lru_cache(maxsize=16)
def _blurred_curves(
    neg: Electrode, warps: tuple[float, ...], width: float
) -> tuple[Curves, tuple[Array, Array]]:
    """And what smearing adds to its potential and to its strain."""
    curves = _warped_curves(neg, warps)
    potential_v, strain = _blurred(curves["potential_v"], width), _blurred(curves["volume_strain"], 2 * _BLUR)
    steps_v = potential_v.clip(*_STAGING_V)
    smearing = _blurred(steps_v, _SMEAR) - steps_v, _blurred(strain, _SMEAR) - strain
    return curves | {"potential_v": potential_v, "volume_strain": strain}, smearing


def _usual_blur(material: Material) -> float:
    return _MEASURED_BLUR if material.measured else _BLUR


def _blurred(curve: Array, width: float) -> Array:
    """Real particles differ, and reach each step of a curve at different times."""
    # The width shrinks towards the ends, which must stay where they are.
    widths = np.minimum(width, np.minimum(GRID, 1 - GRID)[1:-1] / 3)
    for _ in range(2):
        area = (curve.cumsum() - (curve + curve[0]) / 2) * GRID[1]
        means = (np.interp(GRID[1:-1] + widths, GRID, area) - np.interp(GRID[1:-1] - widths, GRID, area)) / 2
        curve = np.concatenate([curve[:1], means / widths, curve[-1:]])
    return curve
