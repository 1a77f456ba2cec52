"""Diffusion in one particle for each electrode, and the open-circuit potential U(x) at its surface.

    Diffusion    ∂c/∂t = D / r² ∂(r² ∂c/∂r)/∂r
    Its modes    K φ = rate × M φ,  M = ∫ 3 r² p pᵀ dr,  K = ∫ 3 r² p' p'ᵀ dr
    Each mode    dm/dt = gain × I − rate × m

c is the concentration, D the diffusivity, r the radius and I the current. p holds even polynomials, p' their
slopes, and φ a mode's coefficients (Galerkin's method). A mode is stepped exactly over any interval, and
holds no net lithium. D is the mean of D(x) from the average to the surface, which gives the steady gradient
of nonlinear diffusion (Kirchhoff's transform).
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

from estimator.cells.parameters import STOICHIOMETRY_GRID, Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t

MODES, SHELLS = 7, 8
CONSTANTS = layout(
    rate_per_s=(2,),  # D / R²
    activation_j_per_mol=(2,),
    mode_rates=(MODES,),
    at_surface=(MODES,),
    at_shells=(SHELLS, MODES),
    shell_volumes=(SHELLS,),
)
# Offsets from an electrode's average are in Ah: divided by its capacity, they give stoichiometry.
STATE = layout(modes_ah=(2, MODES), lead_ah=(2,), shells_ah=(2, SHELLS), rate_per_s=(2,))

# An electrode cannot be more than full or less than empty. A steep wall there steers every solver back.
_WALL_V = 30.0
_LEAST_REACH = 1e-3


@cache
def gauss_points(count: int) -> tuple[Array, Array]:
    """Points and weights that average over 0 to 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@dataclass(frozen=True)
class Modes:
    """Of a unit sphere, each with a mean square of 1. Rates are in units of D / R²."""

    rates: Array
    coefficients: Array

    def shapes(self, radii: Array) -> Array:
        """Each mode (columns) at each radius (rows)."""
        return legendre.legvander(radii, 2 * MODES)[:, ::2] @ self.coefficients

    @property
    def surface(self) -> Array:
        return self.shapes(np.ones(1))[0]


@cache
def modes() -> Modes:
    radii, weights = gauss_points(2 * MODES + 2)
    volumes = 3 * radii**2 * weights
    even_polynomials = np.eye(2 * MODES + 1)[:, ::2]
    values = legendre.legval(radii, even_polynomials)
    slopes = legendre.legval(radii, legendre.legder(even_polynomials))
    rates, coefficients = eigh((slopes * volumes) @ slopes.T, (values * volumes) @ values.T)
    return Modes(rates[1:], coefficients[:, 1:])  # the first is the average, which `held` carries


@cache
def _geometry() -> tuple[Array, ...]:
    radii, weights = gauss_points(SHELLS)
    return modes().rates, modes().surface, modes().shapes(radii), 3 * radii**2 * weights


def fill(constants: Record, cell: Cell) -> None:
    constants.particle = (
        [e.diffusivity_m2_per_s.value / e.particle_radius_m**2 for e in cell.electrodes],
        [e.diffusivity_m2_per_s.activation_j_per_mol for e in cell.electrodes],
        *_geometry(),
    )
    for side, electrode in enumerate(cell.electrodes):
        factor = electrode.diffusivity_factor
        constants.curves[t.POTENTIAL + side] = electrode.potential_v
        constants.curves[t.DIFFUSION + side] = (factor.cumsum() - factor[0]) * STOICHIOMETRY_GRID[1]


@kernel
def step(cell: Record, state: Record, held: Array, by: t.Step) -> None:
    own, modes_ah = cell.particle, state.particle.modes_ah
    for side in range(2):
        lead_ah, capacity_ah = state.particle.lead_ah[side], held[t.CAPACITY_AH + side]
        middle = (held[t.LITHIUM_AH + side] + (t.inserted(side, by.charge_ah) + lead_ah) / 2) / capacity_ah
        reach = abs(lead_ah) / capacity_ah / 2 + _LEAST_REACH
        integral = t.curve_at(cell, t.DIFFUSION + side, middle + reach, 1)[0]
        integral -= t.curve_at(cell, t.DIFFUSION + side, middle - reach, 1)[0]
        speed = t.arrhenius(own.activation_j_per_mol[side], cell.reference_k, by.mean_k)[0]
        rate_per_s = state.particle.rate_per_s[side] = own.rate_per_s[side] * speed * integral / (2 * reach)
        plating_a = state.plating.current_a if side == t.NEG else 0.0
        start_a, end_a = by.start_a - plating_a, by.end_a - plating_a
        for mode in range(MODES):
            gain, rate = t.inserted(side, own.at_surface[mode]) / 3600, own.mode_rates[mode] * rate_per_s
            modes_ah[side, mode] = t.relaxed(
                modes_ah[side, mode], rate, by.duration_s, gain * start_a, gain * end_a
            )
        state.faded[t.SURFACE_AH + side] += own.mode_rates[0] * rate_per_s * by.duration_s
    sum_modes(cell, state)


@kernel
def sum_modes(cell: Record, state: Record) -> None:
    own, now = cell.particle, state.particle
    for side in range(2):
        now.lead_ah[side] = 0.0
        for mode in range(MODES):
            now.lead_ah[side] += own.at_surface[mode] * now.modes_ah[side, mode]
        for shell in range(SHELLS):
            now.shells_ah[side, shell] = 0.0
            for mode in range(MODES):
                now.shells_ah[side, shell] += own.at_shells[shell, mode] * now.modes_ah[side, mode]


@kernel
def place(cell: Record, state: Record, held: Array, shown: Record) -> None:
    """Each electrode's average and surface stoichiometry, at which the other effects read their curves."""
    terms, slopes = shown.terms, shown.slopes
    for side in range(2):
        speed, per_k = t.arrhenius(
            cell.particle.activation_j_per_mol[side], state.temperature_k, shown.temperature_k
        )
        logarithm = min(max(held[t.LOG_GRADIENT + side], -t.MOST_LOG_FACTOR), t.MOST_LOG_FACTOR)
        per_ah = 1 / held[t.CAPACITY_AH + side]
        lead = state.particle.lead_ah[side] * math.exp(logarithm) / speed * per_ah
        average, surface = t.AVERAGE + side, t.SURFACE + side
        terms[average] = held[t.LITHIUM_AH + side] * per_ah
        terms[surface] = terms[average] + lead + held[t.SURFACE_AH + side] * per_ah
        for term in (average, surface):
            slopes[term, t.LITHIUM_AH + side] = per_ah
            slopes[term, t.CAPACITY_AH + side] = -terms[term] * per_ah
        slopes[surface, t.SURFACE_AH + side], slopes[surface, t.LOG_GRADIENT + side] = per_ah, lead
        slopes[surface, t.WARMING_K] = -lead * per_k


@kernel
def wall_v(x: float) -> float:
    return _WALL_V * (t.possible(x) - x)


@kernel
def open_circuit_v(cell: Record, side: int, x: float) -> float:
    """Midway between the branches, at the reference temperature."""
    return t.curve_at(cell, t.POTENTIAL + side, t.possible(x), 1)[0] + wall_v(x)


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    for side in range(2):
        t.add_curve(cell, shown, t.RESTING_V + side, t.POTENTIAL + side, t.SURFACE + side, 1.0)
        past_v = wall_v(shown.terms[t.SURFACE + side])
        shown.terms[t.RESTING_V + side] += past_v
        shown.by_place[t.RESTING_V + side, t.SURFACE + side] -= _WALL_V if past_v else 0.0
