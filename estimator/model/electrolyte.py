"""The salt's diffusion across the cell, and the voltage that the electrolyte takes.

    Diffusion    ε ∂c/∂t = ∂(B D ∂c/∂z)/∂z + source, as modes like the particle's
    Voltage      I R + 2 (1 − t⁺) t_f (R T / F) Δ<ln c>

c is the concentration, z the depth, ε the porosity, B the transport efficiency and D the diffusivity. t⁺ is
the transference number and t_f the thermodynamic factor. <> averages over an electrode, as in PyBaMM's SPMe
(Marquis et al., J. Electrochem. Soc. 166, A3693).
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh

from estimator.cells.parameters import FARADAY_C_PER_MOL, Cell, Layer
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t
from estimator.model.particle import gauss_points

_MODES, _POINTS = 6, 3
_SEPARATOR = 2  # beside NEG and POS
CONSTANTS = layout(
    rates_per_s=(_MODES,),
    gains_per_a_s=(_MODES,),
    shapes=(2 * _POINTS + 1, _MODES),  # in the negative, in the positive, and at the separator
    point_weights=(_POINTS,),
    diffusion_j_per_mol=(),
    conduction_j_per_mol=(),
    salt_factor=(),
    cell_ohm=(),  # from the negative electrode's average to the positive's
    neg_ohm=(),  # from the negative electrode's average to its separator edge
)
STATE = layout(modes=(_MODES,), log_salt=(3,), speed=())  # as fractions of the resting concentration

# The linear electrolyte can go negative at currents that the model does not hold for.
_LEAST_SALT = 1e-3


@lru_cache(maxsize=8)
def _modes(*layers: Layer) -> tuple[Array, Array, Array]:
    """Rates per m², gains and shapes. One quadratic element per layer makes the steady profile exact."""
    z, weights = gauss_points(_POINTS)
    values = np.array([(1 - z) * (1 - 2 * z), 4 * z * (1 - z), z * (2 * z - 1)])
    slopes = np.array([4 * z - 3, 4 - 8 * z, 4 * z - 1])
    nodes = _MODES + 1
    mass, stiffness, source = np.zeros((nodes, nodes)), np.zeros((nodes, nodes)), np.zeros(nodes)
    for index, layer in enumerate(layers):
        own = slice(2 * index, 2 * index + 3)
        mass[own, own] += layer.porosity * layer.thickness_m * (values * weights) @ values.T
        stiffness[own, own] += layer.transport_efficiency / layer.thickness_m * (slopes * weights) @ slopes.T
        source[own] += (index - 1) * values @ weights
    rates, shapes = eigh(stiffness, mass)
    shapes = shapes[:, 1:]
    return rates[1:], source @ shapes, np.vstack([values.T @ shapes[:3], values.T @ shapes[4:], shapes[2]])


def fill(constants: Record, cell: Cell) -> None:
    salt, layers = cell.electrolyte, (cell.neg, cell.separator, cell.pos)
    rates, gains, shapes = _modes(*(Layer(e.thickness_m, e.porosity, e.transport_efficiency) for e in layers))
    moved = (1 - salt.transference_number) / (FARADAY_C_PER_MOL * cell.area_m2)
    per_m = 1 / (salt.conductivity_s_per_m.value * cell.area_m2)
    neg_ohm, separator_ohm, pos_ohm = (per_m * e.thickness_m / e.transport_efficiency for e in layers)
    constants.electrolyte = (
        rates * salt.diffusivity_m2_per_s.value,
        gains * moved / salt.concentration_mol_per_m3,
        shapes,
        gauss_points(_POINTS)[1],
        salt.diffusivity_m2_per_s.activation_j_per_mol,
        salt.conductivity_s_per_m.activation_j_per_mol,
        2 * (1 - salt.transference_number) * salt.thermodynamic_factor,
        neg_ohm / 3 + separator_ohm + pos_ohm / 3,
        neg_ohm / 3,
    )


@kernel
def step(cell: Record, state: Record, held: Array, by: t.Step) -> None:
    own, now = cell.electrolyte, state.electrolyte
    now.speed = t.arrhenius(own.diffusion_j_per_mol, cell.reference_k, by.mean_k)[0]
    for mode in range(_MODES):
        gain, rate = own.gains_per_a_s[mode], own.rates_per_s[mode] * now.speed
        now.modes[mode] = t.relaxed(now.modes[mode], rate, by.duration_s, gain * by.start_a, gain * by.end_a)
    state.faded[t.SALT_V] += own.rates_per_s[0] * now.speed * by.duration_s
    now.log_salt[0] = now.log_salt[1] = now.log_salt[_SEPARATOR] = 0.0
    for point in range(2 * _POINTS + 1):
        salt = 1.0
        for mode in range(_MODES):
            salt += own.shapes[point, mode] * now.modes[mode]
        weight = own.point_weights[point % _POINTS] if point < 2 * _POINTS else 1.0
        now.log_salt[point // _POINTS] += weight * math.log(max(salt, _LEAST_SALT))


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    own, log_salt, kelvin = cell.electrolyte, state.electrolyte.log_salt, shown.temperature_k
    conduction, conduction_per_k = t.arrhenius(own.conduction_j_per_mol, cell.reference_k, kelvin)
    diffusion, diffusion_per_k = t.arrhenius(own.diffusion_j_per_mol, state.temperature_k, kelvin)
    for term, ohm, to in ((t.SERIES_V, own.cell_ohm, t.POS), (t.SEPARATOR_V, own.neg_ohm, _SEPARATOR)):
        ohmic_v = state.current_a * ohm / conduction
        salt_v = (
            own.salt_factor * t.THERMAL_VOLTS_PER_K * kelvin * (log_salt[to] - log_salt[t.NEG]) / diffusion
        )
        shown.terms[term] += ohmic_v + salt_v
        shown.slopes[term, t.WARMING_K] += (
            salt_v * (1 / kelvin - diffusion_per_k) - ohmic_v * conduction_per_k
        )
    shown.terms[t.SERIES_V] += held[t.SALT_V]
    shown.slopes[t.SERIES_V, t.SALT_V] += 1.0
