"""Replaces each blended electrode of a BPX document by one effective material.

The phases are taken to share one potential U. Phase i has the stoichiometry x_i(U), the share w_i of the
capacity, the area a_i, the volume fraction e_i = a_i R_i / 3, and the share s_i = w_i dx_i/dx of a slow
current. With g(x) = sqrt(x (1 - x)), and <> the mean over the electrode's window:

    x(U)       = sum w_i x_i(U)                 for the OCP and for each of its branches
    a, R       = sum a_i,  3 sum e_i / a
    dU/dT      = sum s_i dU_i/dT
    R² / D     = sum s_i R_i² / D_i             the same lag of the surface behind the mean
    a k <g(x)> = prod (a_i k_i <g(x_i)> / <s_i>) ^ <s_i>       the same mean overpotential, by Tafel's law
    decay      = mean of decay_i dx_i/dx        weighted by s_i times the gap between the phase's branches

An activation energy is the mean of the phases', weighted by their parts in the quantity.
"""

from copy import deepcopy

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimator.cells.document import CellError, Section
from estimator.cells.parameters import STOICHIOMETRY_GRID, table_of
from estimator.cells.phase import BRANCHES, OCP, Phase, phase_from
from estimator.cells.values import Values
from estimator.compiled import Array

_DECAY, _ENTROPIC = "OCP hysteresis decay constant", "Entropic change coefficient [V.K-1]"
_DIFFUSIVITY, _REACTION = "Diffusivity [m2.s-1]", "Reaction rate constant [mol.m-2.s-1]"
_VOLUME_CHANGE = "volume change"
# User-defined may hold a phase's curves under PyBaMM's names, which follow the phases' order.
_ORDINALS = "Primary", "Secondary", "Tertiary"
_PYBAMM_NAMES = {
    "lithiation OCP [V]": BRANCHES[0],
    "delithiation OCP [V]": BRANCHES[1],
    _VOLUME_CHANGE: _VOLUME_CHANGE,
}
_MOST_PHASES = 10
_SMOOTHED_POINTS = 101  # a twentieth of the grid, as the slope of a measured table is mostly noise


def as_one_material(document: Section) -> Section:
    """A copy with no blend, or the document itself if it has none. A CellError names the phase and key."""
    for name in ("Negative electrode", "Positive electrode"):
        if "Particle" in (document["Parameterisation"].get(name) or {}):
            document = deepcopy(document)
            _reduce(document, name)
    return document


def _reduce(document: Section, name: str) -> None:
    parameters = document["Parameterisation"]
    sections, extra = parameters[name].pop("Particle"), parameters.get("User-defined") or {}
    if not (
        isinstance(sections, dict)
        and 1 <= len(sections) <= _MOST_PHASES
        and all(isinstance(section, dict) for section in sections.values())
    ):
        raise CellError(f"{name}: Particle should hold 1 to {_MOST_PHASES} materials, each under its name")
    for ordinal, section in zip(_ORDINALS, sections.values(), strict=False):
        for theirs, ours in _PYBAMM_NAMES.items():
            if (curve := extra.pop(f"{ordinal}: {name} {theirs}", None)) is not None:
                section.setdefault(ours, curve)
    blend = _Blend([phase_from(f"{name}: Particle: {key}", section) for key, section in sections.items()])
    parameters[name] |= blend.material()
    if blend.has(_VOLUME_CHANGE):
        extra.setdefault(f"{name} {_VOLUME_CHANGE}", table_of(blend.volume_strain()))
    for part, key, weights in (
        ("Initial conditions", f"Initial hysteresis state: {name}", blend.hysteresis_weights()),
        ("Degradation", f"LAM: {name}", blend.capacity_shares),
    ):
        state = (document.get("State") or {}).get(part) or {}
        if isinstance(state.get(key), dict):
            by_phase = Values(f"State: {part}: {key}", state[key])
            numbers = [by_phase.number(phase, least=-100, most=100) for phase in sections]
            state[key] = float(np.average(numbers, weights=weights))


class _Blend:
    """Its arrays have a row for each phase, and a column for each stoichiometry of the whole."""

    def __init__(self, phases: list[Phase]) -> None:
        self._phases = phases
        sites = np.array([phase.sites_mol_per_m3 for phase in phases])
        self.capacity_shares = sites / sites.sum()
        self._window = self.capacity_shares @ np.array([phase.window for phase in phases])
        first, last = np.searchsorted(STOICHIOMETRY_GRID, self._window)
        self._used = slice(first, last + 1)
        self._x = self._at_rest(OCP)[1]
        self._slopes = uniform_filter1d(np.gradient(self._x, STOICHIOMETRY_GRID, axis=1), _SMOOTHED_POINTS)
        self._current_shares = self.capacity_shares[:, None] * self._slopes.clip(0)

    def has(self, key: str) -> bool:
        return any(key in phase.values for phase in self._phases)

    def material(self) -> Section:
        area_per_m = sum(phase.area_per_m for phase in self._phases)
        volume_fraction = sum(phase.volume_fraction for phase in self._phases)
        sites_mol_per_m3 = sum(phase.sites_mol_per_m3 for phase in self._phases)
        radius_m = 3 * volume_fraction / area_per_m
        section: Section = {
            "Minimum stoichiometry": float(self._window[0]),
            "Maximum stoichiometry": min(1.0, float(self._window[1])),
            "Maximum concentration [mol.m-3]": sites_mol_per_m3 / volume_fraction,
            "Particle radius [m]": radius_m,
            "Surface area per unit volume [m-1]": area_per_m,
        }
        section |= {key: table_of(self._at_rest(key)[0]) for key in (OCP, *BRANCHES) if self.has(key)}
        if self.has(_ENTROPIC):
            section[_ENTROPIC] = table_of((self._current_shares * self._each(_ENTROPIC, 0)).sum(axis=0))
        return section | self._diffusion(radius_m) | self._kinetics(area_per_m) | self._decay()

    def volume_strain(self) -> Array:
        strains = [
            np.interp(x, STOICHIOMETRY_GRID, phase.values.curve(_VOLUME_CHANGE, STOICHIOMETRY_GRID, 0))
            for phase, x in zip(self._phases, self._x, strict=True)
        ]
        return np.average(strains, axis=0, weights=[phase.volume_fraction for phase in self._phases])

    def hysteresis_weights(self) -> Array:
        weights = self._gaps_v().sum(axis=1)
        return weights if weights.any() else self.capacity_shares

    def _at_rest(self, curve: str) -> tuple[Array, Array]:
        """The potential, and each phase's stoichiometry."""
        knots_v = np.unique([phase.potentials_v[curve] for phase in self._phases])[::-1]
        each = np.array([phase.stoichiometry_at(knots_v, curve) for phase in self._phases])
        whole = self.capacity_shares @ each
        potential_v, *x = (np.interp(STOICHIOMETRY_GRID, whole, row) for row in (knots_v, *each))
        return potential_v, np.array(x)

    def _each(self, key: str, default: float | None = None) -> Array:
        return np.array([phase.at(key, x, default) for phase, x in zip(self._phases, self._x, strict=True)])

    def _activation(self, name: str, weights: Array) -> Section:
        energies = [phase.values.activation(name) for phase in self._phases]
        return {f"{name} activation energy [J.mol-1]": float(np.average(energies, weights=weights))}

    def _diffusion(self, radius_m: float) -> Section:
        diffusivities = self._each(_DIFFUSIVITY)
        for phase, row in zip(self._phases, diffusivities, strict=True):
            if not (row > 1e-30).all():
                raise phase.values.fault(_DIFFUSIVITY, "should be above 0")
        lags_s = self._current_shares * [[phase.radius_m**2] for phase in self._phases] / diffusivities
        activation = self._activation("Diffusivity", lags_s[:, self._used].sum(axis=1))
        return {_DIFFUSIVITY: table_of(radius_m**2 / lags_s.sum(axis=0))} | activation

    def _kinetics(self, area_per_m: float) -> Section:
        def occupancy(x: Array) -> Array:
            return np.sqrt(x * (1 - x).clip(0))[..., self._used].mean(axis=-1)

        rates = occupancy(self._x) * [p.area_per_m * p.values.number(_REACTION) for p in self._phases]
        # Adding the rates would let small particles carry more of a long current than they can store.
        shares = self._current_shares[:, self._used].mean(axis=1).clip(1e-12)
        rate = np.prod((rates.clip(1e-30) / shares) ** shares)
        constant = float(rate / (area_per_m * occupancy(STOICHIOMETRY_GRID)))
        return {_REACTION: constant} | self._activation("Reaction rate constant", shares)

    def _gaps_v(self) -> Array:
        """What each phase adds to the gap between the branches, within the window."""
        gaps_v = [
            np.interp(x, STOICHIOMETRY_GRID, abs(p.potentials_v[BRANCHES[1]] - p.potentials_v[BRANCHES[0]]))
            for p, x in zip(self._phases, self._x, strict=True)
        ]
        return (self._current_shares * gaps_v)[:, self._used]

    def _decay(self) -> Section:
        weights_v = self._gaps_v() * [[_DECAY in phase.values] for phase in self._phases]
        if not weights_v.any():
            return {}
        decays = self._slopes * [[phase.values.number(_DECAY, 0, least=0)] for phase in self._phases]
        return {_DECAY: float(np.average(decays[:, self._used], weights=weights_v))}
