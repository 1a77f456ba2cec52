"""Diffusion in a particle and in the electrolyte, reduced to a few independent modes.

    Particle       ∂c/∂t = D / r² ∂(r² ∂c/∂r)/∂r            M = ∫ 3 r² p pᵀ dr,  K = ∫ 3 r² p' p'ᵀ dr
    Electrolyte    ε ∂c/∂t = ∂(B D ∂c/∂z)/∂z + source       M = ∫ ε p pᵀ dz,     K = ∫ B p' p'ᵀ dz
    Each mode      K φ = rate × M φ

c is the concentration, D the diffusivity, r the radius and z the depth in the cell. ε is the porosity and B
the transport efficiency. p holds the polynomials, p' their slopes, and φ a mode's coefficients.

A Galerkin method with polynomials gives each mode a decay rate and a gain from current. A mode can be
stepped exactly over any interval, and none of them holds any net lithium, so lithium is conserved.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

from estimator.cells.parameters import Array, Layer

PARTICLE_MODES = 7
ELECTROLYTE_MODES = 6
SHELLS = 8
POINTS_PER_LAYER = 3


@cache
def gauss_points(count: int) -> tuple[Array, Array]:
    """Points and weights that average over 0 to 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@dataclass(frozen=True)
class ParticleModes:
    """Modes of a unit sphere, each with a mean square of 1. Rates are in units of D / R²."""

    rates: Array
    coefficients: Array

    def shapes(self, radii: Array) -> Array:
        """Each mode (columns) at each radius (rows)."""
        return legendre.legvander(radii, 2 * PARTICLE_MODES)[:, ::2] @ self.coefficients

    @property
    def surface(self) -> Array:
        return self.shapes(np.ones(1))[0]


@cache
def particle_modes() -> ParticleModes:
    radii, weights = gauss_points(2 * PARTICLE_MODES + 2)
    volumes = 3 * radii**2 * weights
    even_polynomials = np.eye(2 * PARTICLE_MODES + 1)[:, ::2]
    values = legendre.legval(radii, even_polynomials)
    slopes = legendre.legval(radii, legendre.legder(even_polynomials))
    rates, coefficients = eigh((slopes * volumes) @ slopes.T, (values * volumes) @ values.T)
    # The first mode is the average, which the model carries by itself.
    return ParticleModes(rates[1:], coefficients[:, 1:])


@dataclass(frozen=True)
class ElectrolyteModes:
    """Modes of the salt concentration across the cell, with their shapes where the model needs them."""

    rates_per_m2: Array
    gains: Array
    """Response to one mol/(m² s) of salt moved from the negative to the positive electrode."""
    in_neg: Array
    at_separator: Array
    in_pos: Array


def electrolyte_modes(neg: Layer, separator: Layer, pos: Layer) -> ElectrolyteModes:
    """One quadratic element per layer, which makes the steady profile exact."""
    z, weights = gauss_points(POINTS_PER_LAYER)
    values = np.array([(1 - z) * (1 - 2 * z), 4 * z * (1 - z), z * (2 * z - 1)])
    slopes = np.array([4 * z - 3, 4 - 8 * z, 4 * z - 1])
    nodes = ELECTROLYTE_MODES + 1
    mass, stiffness, source = np.zeros((nodes, nodes)), np.zeros((nodes, nodes)), np.zeros(nodes)
    for first_node, layer, salt_gained in ((0, neg, -1), (2, separator, 0), (4, pos, 1)):
        own = slice(first_node, first_node + 3)
        mass[own, own] += layer.porosity * layer.thickness_m * (values * weights) @ values.T
        stiffness[own, own] += layer.transport_efficiency / layer.thickness_m * (slopes * weights) @ slopes.T
        source[own] += salt_gained * values @ weights
    rates, shapes = eigh(stiffness, mass)
    shapes = shapes[:, 1:]
    return ElectrolyteModes(
        rates[1:], source @ shapes, values.T @ shapes[:3], shapes[2], values.T @ shapes[4:]
    )
