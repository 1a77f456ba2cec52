"""Steps what current drives and time relaxes.

    Each mode m of a particle or the electrolyte    dm/dt = gain × I − rate × m
    A particle's diffusivity                        the mean of D(x) from its average x to its surface's
    Each hysteresis state h                         dh/|dx| = (γ / 2) (±1 − h), with + for delithiation
    Creep c, for a swelling S                       dc/dt = −f dS/dt − c / τ
    Unevenness w of the negative electrode          dw/dt = (|I| / q + 1 / τ) (I / (I₀ a) − w)
    The part of its smearing that is there          w² / (1 + w²)
    Lag v of the voltage                            dv/dt = I v₀ / q − (|I| / q + 1 / τ) v
    Heat                                            C dT/dt = heat − cooling × (T − ambient)

I is the current, T the temperature, C the heat capacity and a the electrolyte's Arrhenius factor. From the
cell file come the hysteresis' decay γ, the creeping fraction f, the smearing's current I₀, the lag's limit
v₀, and each state's own time τ to fade and charge q to build up.

The mean of D(x) gives the steady gradient of nonlinear diffusion (Kirchhoff's transform) for the cost of
linear modes. The hysteresis is PyBaMM's one-state model.
"""

import math

from scipy.constants import gas_constant

from estimator.cells.parameters import FARADAY_C_PER_MOL, Array
from estimator.model.compiled import Record, kernel
from estimator.model.modes import ELECTROLYTE_MODES, PARTICLE_MODES, POINTS_PER_LAYER, SHELLS

THERMAL_VOLTS_PER_K: float = gas_constant / FARADAY_C_PER_MOL

# The linear electrolyte can go negative at currents that the model does not hold for.
_LEAST_SALT = 1e-3
_LEAST_REACH = 1e-3


@kernel
def arrhenius(cell: Record, activation_j_per_mol: float, temperature_k: float) -> float:
    return math.exp(
        activation_j_per_mol / gas_constant * (1 / cell.reference_temperature_k - 1 / temperature_k)
    )


@kernel
def particle_rate_per_s(cell: Record, electrode: Record, temperature_k: float) -> float:
    return electrode.diffusion_per_s * arrhenius(cell, electrode.diffusion_j_per_mol, temperature_k)


@kernel
def interpolated(curve: Array, stoichiometry: float) -> float:
    position = stoichiometry * (curve.size - 1)
    index = int(min(position, curve.size - 2.0)) if position > 0 else 0
    return curve[index] + (position - index) * (curve[index + 1] - curve[index])


@kernel
def _diffusion_factor(electrode: Record, lithium_ah: float, surface_ah: float, capacity_ah: float) -> float:
    middle = (lithium_ah + surface_ah / 2) / capacity_ah
    reach = abs(surface_ah) / capacity_ah / 2 + _LEAST_REACH
    integral = electrode.diffusion_integral
    return (interpolated(integral, middle + reach) - interpolated(integral, middle - reach)) / (2 * reach)


@kernel
def branch_decay(decay: float, charge_ah: float, capacity_ah: float) -> float:
    """What is left of a hysteresis state's distance from its branch."""
    return math.exp(-decay * abs(charge_ah) / capacity_ah / 2) if decay else 1.0


@kernel
def _branch_after(branch: float, decay: float, inserted_ah: float, capacity_ah: float) -> float:
    towards = -1.0 if inserted_ah > 0 else 1.0
    return towards + (branch - towards) * branch_decay(decay, inserted_ah, capacity_ah)


@kernel
def _swelling_by_um(electrode: Record, lithium_ah: float, inserted_ah: float, capacity_ah: float) -> float:
    curve = electrode.swelling_um_per_ah
    after = interpolated(curve, (lithium_ah + inserted_ah) / capacity_ah)
    return (after - interpolated(curve, lithium_ah / capacity_ah)) * capacity_ah


@kernel
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for index in range(left.size):
        total += left[index] * right[index]
    return total


@kernel
def hypot(first: float, second: float) -> float:
    """The C library's guards against overflow, and takes several times as long."""
    return math.sqrt(first * first + second * second)


@kernel
def _relaxed(value: float, rate_per_s: float, step_s: float, start_input: float, end_input: float) -> float:
    """Solves d(value)/dt = input − rate × value exactly, for an input that changes linearly."""
    exponent = rate_per_s * step_s
    if exponent < 1e-7:
        return value * (1 - exponent) + step_s * (start_input + end_input) / 2
    decayed = 1.0 if exponent > 30 else -math.expm1(-exponent)
    driven = start_input * decayed + (end_input - start_input) * (1 - decayed / exponent)
    return value * (1 - decayed) + driven / rate_per_s


@kernel
def advance(
    cell: Record,
    dynamics: Record,
    held: Record,
    step_s: float,
    start_a: float,
    end_a: float,
    measured_k: float,
) -> float:
    """Step while the current goes from `start_a` to `end_a`, and return the charge passed in Ah.

    `held` is the inventory before the step. With NaN for `measured_k`, the heat model gives the temperature.
    """
    charge_ah = advance_states(cell, dynamics, held, step_s, start_a, end_a, measured_k)
    refresh_load(cell, dynamics)
    return charge_ah


@kernel
def advance_states(
    cell: Record,
    dynamics: Record,
    held: Record,
    step_s: float,
    start_a: float,
    end_a: float,
    measured_k: float,
) -> float:
    """The same, for a step after which nobody reads the load."""
    heating_k_per_s = dynamics.heat_w / cell.heat_capacity_j_per_k
    cooling_per_s = cell.cooling_w_per_k / cell.heat_capacity_j_per_k
    dynamics.rise_k = _relaxed(dynamics.rise_k, cooling_per_s, step_s, heating_k_per_s, heating_k_per_s)
    if not math.isnan(measured_k):
        dynamics.ambient_k = measured_k - dynamics.rise_k
    end_k = dynamics.ambient_k + dynamics.rise_k
    mean_k = (dynamics.load.temperature_k + end_k) / 2

    particle, electrolyte = cell.particle, cell.electrolyte
    neg, pos, salt, load = dynamics.neg_modes_ah, dynamics.pos_modes_ah, dynamics.salt_modes, dynamics.load
    mean_a = (start_a + end_a) / 2
    charge_ah = mean_a * step_s / 3600
    neg_per_s = load.neg.diffusion_per_s = particle_rate_per_s(cell, cell.neg, mean_k) * _diffusion_factor(
        cell.neg, held.neg_lithium_ah + charge_ah / 2, dot(particle.surface, neg), held.neg_capacity_ah
    )
    pos_per_s = load.pos.diffusion_per_s = particle_rate_per_s(cell, cell.pos, mean_k) * _diffusion_factor(
        cell.pos, held.pos_lithium_ah - charge_ah / 2, dot(particle.surface, pos), held.pos_capacity_ah
    )
    for mode in range(PARTICLE_MODES):
        gain, rate = particle.surface[mode] / 3600, particle.rates[mode]
        neg[mode] = _relaxed(neg[mode], rate * neg_per_s, step_s, gain * start_a, gain * end_a)
        pos[mode] = _relaxed(pos[mode], rate * pos_per_s, step_s, -gain * start_a, -gain * end_a)
    salt_speed = arrhenius(cell, electrolyte.diffusion_j_per_mol, mean_k)
    for mode in range(ELECTROLYTE_MODES):
        gain, rate = electrolyte.gains_per_a_s[mode], electrolyte.rates_per_s[mode]
        salt[mode] = _relaxed(salt[mode], rate * salt_speed, step_s, gain * start_a, gain * end_a)

    lag = cell.lag
    building_per_s = mean_a / 3600 / lag.building_ah
    push_v_per_s, fading_per_s = lag.limit_v * building_per_s, abs(building_per_s) + 1 / lag.fading_s
    dynamics.lag_v = _relaxed(dynamics.lag_v, fading_per_s, step_s, push_v_per_s, push_v_per_s)

    smearing = cell.smearing
    evening_per_s = abs(mean_a) / 3600 / smearing.building_ah + 1 / smearing.fading_s
    push_per_s = evening_per_s * mean_a / smearing.current_a / salt_speed
    dynamics.unevenness = _relaxed(dynamics.unevenness, evening_per_s, step_s, push_per_s, push_per_s)
    load.neg.smeared = 1 - 1 / (1 + dynamics.unevenness**2)

    _advance_history(cell, load, held, step_s, charge_ah)
    load.current_a, load.temperature_k = end_a, end_k
    return charge_ah


@kernel
def _advance_history(cell: Record, load: Record, held: Record, step_s: float, charge_ah: float) -> None:
    mechanics, neg_ah, pos_ah = cell.mechanics, held.neg_capacity_ah, held.pos_capacity_ah
    load.neg.branch = _branch_after(load.neg.branch, cell.neg.hysteresis_decay, charge_ah, neg_ah)
    load.pos.branch = _branch_after(load.pos.branch, cell.pos.hysteresis_decay, -charge_ah, pos_ah)
    load.expansion_branch = _branch_after(
        load.expansion_branch, mechanics.hysteresis_decay, charge_ah, neg_ah
    )
    if mechanics.creep_fraction and step_s:
        swelling_um = _swelling_by_um(cell.neg, held.neg_lithium_ah, charge_ah, neg_ah)
        swelling_um += _swelling_by_um(cell.pos, held.pos_lithium_ah, -charge_ah, pos_ah)
        load.creep_um = crept(mechanics, load.creep_um, swelling_um, step_s)


@kernel
def crept(mechanics: Record, creep: float, swelling: float, step_s: float) -> float:
    """The creep, after a steady swelling by this much."""
    late_per_s = -mechanics.creep_fraction * swelling / step_s
    return _relaxed(creep, 1 / mechanics.creep_s, step_s, late_per_s, late_per_s)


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
    load.lag_v = dynamics.lag_v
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
    load.current_a, load.warming_k = inserting_a, temperature_k - cell.reference_temperature_k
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
        side.warming_k += by_k
    resistance = math.exp(cell.electrolyte.conduction_j_per_mol * slowing)
    load.transport_v *= resistance
    load.separator_v *= resistance
    load.temperature_k += by_k
