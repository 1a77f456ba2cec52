"""What a calibration changes in a BPX document. Every trial is made this way, as the result is."""

import copy
from collections.abc import Mapping
from math import exp
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from estimator.cells.bpx_file import cell_from
from estimator.cells.document import FORMAT_VERSION, VERSION_KEY, Section, read_document
from estimator.cells.parameters import STOICHIOMETRY_GRID, Array

NEG, POS = "Negative electrode", "Positive electrode"
_ENERGY = "activation energy [J.mol-1]"


class Knob(NamedTuple):
    label: str
    sd: float
    """Of its prior. A knob starts at 0, and most are the logarithm of a factor."""


BALANCE = {
    "size": Knob("size", 0.3),
    # These three are on top of the size. Cells of one chemistry are balanced much alike.
    "neg_capacity": Knob("negative capacity", 0.06),
    "pos_capacity": Knob("positive capacity", 0.06),
    "lithium": Knob("lithium", 0.03),
    "blur": Knob("sharpness of the graphite's steps", 0.6),
}
RATES = {
    "contact": Knob("series resistance", 2.0),
    "electrolyte": Knob("electrolyte resistance", 1.0),
    # Left free, it imitates any slow process, and then runs out of salt at a higher current.
    "salt": Knob("electrolyte diffusion", 0.3),
    "neg_kinetics": Knob("negative kinetics", 1.0),
    "pos_kinetics": Knob("positive kinetics", 1.0),
    "neg_diffusion": Knob("negative diffusion", 1.0),
    "pos_diffusion": Knob("positive diffusion", 1.0),
}
# Only for a flat positive electrode. Where the voltage slopes, a discharge cannot tell the two apart.
LAG = {
    "lag_limit": Knob("size of the lag", 0.7),
    "lag_charge": Knob("how fast the lag builds", 0.5),
    "lag_time": Knob("how fast the lag fades", 0.5),
}
# In J/mol, added to the starting cell's.
ENERGIES = {
    "contact_energy": Knob("temperature dependence of the series resistance", 2e4),
    "electrolyte_energy": Knob("temperature dependence of the electrolyte", 2e4),
    "kinetics_energy": Knob("temperature dependence of the kinetics", 2e4),
    "diffusion_energy": Knob("temperature dependence of diffusion", 2e4),
}
_USUAL_CONTACT_OHM_AH = 0.005
_USUAL_LAG_V = 0.05
_LAG_KEYS = "Lag limit [V]", "Lag charge [A.h]", "Lag time [s]"
_USUAL_BLUR = 0.02
_BLUR_OFFSETS = ndtri((np.arange(31) + 0.5) / 31)
GRID = STOICHIOMETRY_GRID[::2]


def starting_point(document: Section, size: float, *, gauged: bool) -> Section:
    """At this size, with plain numbers for every rate, and with swelling if the logs can fit it."""
    cell, document = cell_from("start", document), copy.deepcopy(document)
    document.pop("Validation", None)
    parameters = document["Parameterisation"]
    extra = parameters["User-defined"] = {
        **(parameters.get("User-defined") or {}),
        VERSION_KEY: FORMAT_VERSION,
    }
    for key in (
        "Electrode area [m2]",
        "Nominal cell capacity [A.h]",
        "External surface area [m2]",
        "Volume [m3]",
    ):
        if key in parameters["Cell"]:
            parameters["Cell"][key] *= size
    for name, electrode in ((NEG, cell.neg), (POS, cell.pos)):
        parameters[name]["Diffusivity [m2.s-1]"] = electrode.diffusivity_m2_per_s.value
        parameters[name]["Entropic change coefficient [V.K-1]"] = 0  # as the fit assumes
    if "Electrolyte" in parameters:
        parameters["Electrolyte"]["Diffusivity [m2.s-1]"] = cell.electrolyte.diffusivity_m2_per_s.value
        parameters["Electrolyte"]["Conductivity [S.m-1]"] = cell.electrolyte.conductivity_s_per_m.value
    extra["Contact resistance [Ohm]"] = (
        cell.contact_ohm.value or _USUAL_CONTACT_OHM_AH / cell.nominal_capacity_ah
    ) / size
    for key in (f"{NEG} volume change", f"{POS} volume change"):
        if not gauged:
            extra.pop(key, None)  # another cell's swelling would be a confident wrong number
        elif not cell.swells:
            like = "graphite-lfp" if cell.has_flat_positive else "umich-5ah"
            extra[key] = read_document(like)["Parameterisation"]["User-defined"][key]
    lag = (
        cell.lag.limit_v or _USUAL_LAG_V * cell.has_flat_positive,
        cell.lag.building_ah * size,
        cell.lag.fading_s,
    )
    extra |= zip(_LAG_KEYS, lag, strict=True)
    neg = cell_from("start", document).neg
    parameters[NEG]["OCP [V]"] = table(GRID, neg.potential_v[::2])
    if gauged:
        extra[f"{NEG} volume change"] = table(GRID, neg.volume_strain[::2])
    return document


def turned(start: Section, knobs: Mapping[str, float]) -> Section:
    """The balance leaves the electrolyte and each Ah's kinetics alone, so it changes no load."""
    parameters = {name: dict(section) for name, section in start["Parameterisation"].items()}
    extra, electrolyte = parameters["User-defined"], parameters.get("Electrolyte", {})

    def adjust(section: Section, name: str, unit: str, knob: str, energy: str, sign: int = 1) -> None:
        if section:
            section[f"{name} [{unit}]"] *= exp(sign * knobs.get(knob, 0))
            section[f"{name} {_ENERGY}"] = section.get(f"{name} {_ENERGY}", 0) + knobs.get(energy, 0)

    for key, knob in zip(_LAG_KEYS, LAG, strict=True):
        extra[key] *= exp(knobs[knob])
    adjust(extra, "Contact resistance", "Ohm", "contact", "contact_energy")
    adjust(electrolyte, "Conductivity", "S.m-1", "electrolyte", "electrolyte_energy", -1)
    adjust(electrolyte, "Diffusivity", "m2.s-1", "salt", "electrolyte_energy")
    for name, side in ((NEG, "neg"), (POS, "pos")):
        adjust(
            parameters[name], "Reaction rate constant", "mol.m-2.s-1", f"{side}_kinetics", "kinetics_energy"
        )
        adjust(parameters[name], "Diffusivity", "m2.s-1", f"{side}_diffusion", "diffusion_energy")
        _resize(parameters[name], exp(knobs["size"] + knobs[f"{side}_capacity"]))
    for section, key in ((parameters[NEG], "OCP [V]"), (extra, f"{NEG} volume change")):
        if key in section:
            section[key] = _blurred(section[key], _USUAL_BLUR * exp(knobs["blur"]))
    return start | {"Parameterisation": parameters}


def _blurred(curve: Section, width: float) -> Section:
    """Real particles differ, and reach each step of a curve at different times."""
    x, y = np.array(curve["x"]), np.array(curve["y"])
    # The width shrinks towards the ends, which must stay where they are.
    widths = np.minimum(width, np.minimum(x, 1 - x) / 2)
    return {"x": x, "y": np.interp(x[:, None] + widths[:, None] * _BLUR_OFFSETS, x, y).mean(axis=1)}


def _resize(electrode: Section, factor: float) -> None:
    if factor <= 1:
        electrode["Surface area per unit volume [m-1]"] *= factor
        return
    # More material would not fit, so the layer grows, and keeps its resistance and its salt.
    for key, power in (
        ("Thickness [m]", 1),
        ("Porosity", -1),
        ("Transport efficiency", 1),
        ("Conductivity [S.m-1]", 1),
    ):
        if key in electrode:
            electrode[key] *= factor**power


def table(x: Array, y: Array) -> Section:
    return {"x": np.round(x, 6).tolist(), "y": np.round(y, 7).tolist()}
