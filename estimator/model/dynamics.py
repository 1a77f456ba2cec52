"""Steps what current drives and time relaxes: particle gradients, the electrolyte and heat."""

import math

from scipy.constants import gas_constant

from estimator.cells.parameters import FARADAY_C_PER_MOL, Array
from estimator.model.compiled import Record, kernel
from estimator.model.modes import ELECTROLYTE_MODES, PARTICLE_MODES, POINTS_PER_LAYER, SHELLS

THERMAL_VOLTS_PER_K: float = gas_constant / FARADAY_C_PER_MOL

# The linear electrolyte can go negative at currents that the model does not hold for.
_LEAST_SALT = 1e-3


@kernel
def arrhenius(cell: Record, activation_j_per_mol: float, temperature_k: float) -> float:
    return math.exp(
        activation_j_per_mol / gas_constant * (1 / cell.reference_temperature_k - 1 / temperature_k)
    )


@kernel
def particle_rate_per_s(cell: Record, electrode: Record, temperature_k: float) -> float:
    return electrode.diffusion_per_s * arrhenius(cell, electrode.diffusion_j_per_mol, temperature_k)


@kernel
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for index in range(left.size):
        total += left[index] * right[index]
    return total


@kernel
def _relaxed(value: float, rate_per_s: float, step_s: float, start_input: float, end_input: float) -> float:
    """Solves d(value)/dt = input − rate × value exactly, for an input that changes linearly."""
    exponent = rate_per_s * step_s
    if exponent < 1e-7:
        return value * (1 - exponent) + step_s * (start_input + end_input) / 2
    decayed = -math.expm1(-exponent)
    driven = start_input * decayed + (end_input - start_input) * (1 - decayed / exponent)
    return value * (1 - decayed) + driven / rate_per_s


@kernel
def advance(
    cell: Record, dynamics: Record, step_s: float, start_a: float, end_a: float, measured_k: float
) -> float:
    """Step while the current goes from `start_a` to `end_a`, and return the charge passed in Ah.

    With NaN for `measured_k`, the heat model gives the temperature.
    """
    heating_k_per_s = dynamics.heat_w / cell.heat_capacity_j_per_k
    cooling_per_s = cell.cooling_w_per_k / cell.heat_capacity_j_per_k
    dynamics.rise_k = _relaxed(dynamics.rise_k, cooling_per_s, step_s, heating_k_per_s, heating_k_per_s)
    if not math.isnan(measured_k):
        dynamics.ambient_k = measured_k - dynamics.rise_k
    end_k = dynamics.ambient_k + dynamics.rise_k
    mean_k = (dynamics.load.temperature_k + end_k) / 2

    particle, electrolyte = cell.particle, cell.electrolyte
    neg_per_s = particle_rate_per_s(cell, cell.neg, mean_k)
    pos_per_s = particle_rate_per_s(cell, cell.pos, mean_k)
    neg, pos, salt = dynamics.neg_modes_ah, dynamics.pos_modes_ah, dynamics.salt_modes
    for mode in range(PARTICLE_MODES):
        gain, rate = particle.surface[mode] / 3600, particle.rates[mode]
        neg[mode] = _relaxed(neg[mode], rate * neg_per_s, step_s, gain * start_a, gain * end_a)
        pos[mode] = _relaxed(pos[mode], rate * pos_per_s, step_s, -gain * start_a, -gain * end_a)
    salt_speed = arrhenius(cell, electrolyte.diffusion_j_per_mol, mean_k)
    for mode in range(ELECTROLYTE_MODES):
        gain, rate = electrolyte.gains_per_a_s[mode], electrolyte.rates_per_s[mode]
        salt[mode] = _relaxed(salt[mode], rate * salt_speed, step_s, gain * start_a, gain * end_a)

    mean_a, lag = (start_a + end_a) / 2, cell.lag
    building_per_s = mean_a / 3600 / lag.building_ah
    push_v_per_s, fading_per_s = lag.limit_v * building_per_s, abs(building_per_s) + 1 / lag.fading_s
    dynamics.lag_v = _relaxed(dynamics.lag_v, fading_per_s, step_s, push_v_per_s, push_v_per_s)

    dynamics.load.current_a, dynamics.load.temperature_k = end_a, end_k
    refresh_load(cell, dynamics)
    return mean_a * step_s / 3600


@kernel
def refresh_load(cell: Record, dynamics: Record) -> None:
    """Derive the rest of the load from the modes, its current and its temperature."""
    load, electrolyte, salt = dynamics.load, cell.electrolyte, dynamics.salt_modes
    current_a, temperature_k = load.current_a, load.temperature_k
    neg_log_salt = pos_log_salt = 0.0
    for point in range(POINTS_PER_LAYER):
        weight = electrolyte.point_weights[point]
        neg_log_salt += weight * _log_salt(electrolyte.in_neg[point], salt)
        pos_log_salt += weight * _log_salt(electrolyte.in_pos[point], salt)
    _load_electrode(cell, cell.neg, load.neg, dynamics.neg_modes_ah, current_a, temperature_k, neg_log_salt)
    _load_electrode(cell, cell.pos, load.pos, dynamics.pos_modes_ah, -current_a, temperature_k, pos_log_salt)

    salt_v = electrolyte.salt_factor * THERMAL_VOLTS_PER_K * temperature_k
    conduction = arrhenius(cell, electrolyte.conduction_j_per_mol, temperature_k)
    contact_ohm = cell.contact_ohm / arrhenius(cell, cell.contact_j_per_mol, temperature_k)
    load.transport_v = current_a * (electrolyte.cell_ohm / conduction + cell.solid_ohm + contact_ohm)
    load.transport_v += salt_v * (pos_log_salt - neg_log_salt) + dynamics.lag_v
    load.separator_v = current_a * (electrolyte.neg_ohm / conduction - cell.solid_neg_ohm)
    load.separator_v += salt_v * (_log_salt(electrolyte.at_separator, salt) - neg_log_salt)


@kernel
def _log_salt(shape: Array, modes: Array) -> float:
    return math.log(max(1 + dot(shape, modes), _LEAST_SALT))


@kernel
def _load_electrode(
    cell: Record,
    electrode: Record,
    load: Record,
    modes_ah: Array,
    inserting_a: float,
    temperature_k: float,
    log_salt: float,
) -> None:
    load.current_a = inserting_a
    load.surface_ah = dot(cell.particle.surface, modes_ah)
    for shell in range(SHELLS):
        load.shells_ah[shell] = dot(cell.particle.shells[shell], modes_ah)
    speed = arrhenius(cell, electrode.exchange_j_per_mol, temperature_k)
    load.exchange_a_per_ah = electrode.exchange_a_per_ah * speed * math.exp(log_salt / 2)


@kernel
def warm(cell: Record, load: Record, by_k: float) -> None:
    """Change a load to what it would be in a warmer cell, taking every gradient to be steady."""
    slowing = (1 / (load.temperature_k + by_k) - 1 / load.temperature_k) / gas_constant
    for electrode, side in ((cell.neg, load.neg), (cell.pos, load.pos)):
        side.surface_ah *= math.exp(electrode.diffusion_j_per_mol * slowing)
        side.exchange_a_per_ah /= math.exp(electrode.exchange_j_per_mol * slowing)
    resistance = math.exp(cell.electrolyte.conduction_j_per_mol * slowing)
    load.transport_v *= resistance
    load.separator_v *= resistance
    load.temperature_k += by_k
