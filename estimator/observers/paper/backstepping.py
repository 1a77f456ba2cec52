"""The positive particle's output injection, with the paper's Bessel gains.

    Inside            p(r) = −(λ / 2) (I₁(z) / z − 2 λ I₂(z) / z²),  z² = λ (r² − 1)
    At the surface    p₀ = (3 − λ) / 2
    Each state        gain = ∫ 3 r² p(r) φ(r) dr + 3 p₀ φ(1)
    Its correction    dm/dt = −rate × m + gain × e,  e = e₀ − Σ φ(1) m

r is the radius, from 0 to 1, and time is in units of R² / D, for a particle of radius R and diffusivity D.
λ is the design's gain, and I₁ and I₂ are modified Bessel functions. A state is the average or a mode, with
the shape φ. e is the error at the surface, and e₀ its value as the step begins.
"""

import math

import numpy as np
from scipy.special import hyp0f1

from estimator.compiled import Array, Record, kernel, layout, new_record
from estimator.model import particle

_STATES = particle.MODES + 1  # the average, then the modes

INJECTION = layout(poles=(_STATES,), responses=(_STATES, _STATES))


def interior_gain(radii: Array, lam: float) -> Array:
    """The paper's p(r) in units of D / R².

    I₁(z) / z and I₂(z) / z² are written as series in z², which hold at the surface, where z is 0.
    """
    quarter_z_squared = lam * (radii**2 - 1) / 4
    return -lam / 2 * (hyp0f1(2, quarter_z_squared) / 2 - 2 * lam * hyp0f1(3, quarter_z_squared) / 8)


def injection(lam: float) -> Record:
    """The poles of the error dynamics in units of D / R², and each state's share in each."""
    modes = particle.modes()
    radii, weights = particle.gauss_points(40)
    shapes = np.column_stack([np.ones_like(radii), modes.shapes(radii)])
    at_surface = np.concatenate([[1.0], modes.surface])
    boundary_gain = (3 - lam) / 2
    gain = (3 * radii**2 * weights * interior_gain(radii, lam)) @ shapes + 3 * boundary_gain * at_surface
    poles, vectors = np.linalg.eig(
        -np.diag(np.concatenate([[0.0], modes.rates])) - np.outer(gain, at_surface)
    )
    record = new_record(INJECTION)
    record.poles = poles.real  # from numpy 2.5 on, they are complex in type
    record.responses = (vectors * np.linalg.solve(vectors, gain)).real
    return record


@kernel
def response(injection: Record, state: int, scaled_time: float) -> float:
    """How far a unit error at the surface moves one state in a time D t / R². Exact for any step."""
    moved = 0.0
    for index in range(_STATES):
        pole = injection.poles[index]
        moved += injection.responses[state, index] * math.expm1(pole * scaled_time) / pole
    return moved
