"""What a cell shows for a given load and inventory: voltage, expansion and the anode's potential.

    Each electrode, at its surface    φ = U(x) + h H(x) + (T − T₀) dU/dT + s W(x) + η
    Butler-Volmer                     η = (2 R T / F) asinh(−i / (2 i₀)),  i₀ ∝ Q √(x (1 − x))
    Voltage                           V = φ₊ − φ₋ + transport + I (film + extra resistance)
    Anode's potential                 φ₋ − the drop to the separator
    Expansion                         Q₋ <e₋> + Q₊ <e₊> + hysteresis + smearing + creep + α (T − T₀)
    Heat                              I (V − (U₊ − U₋) + T₀ d(U₊ − U₋)/dT)

x is a stoichiometry, Q a capacity, U the open-circuit potential, H half the hysteresis' gap and h its state,
W the smearing and s the part of it that is there. I is the cell's current, i the current that inserts lithium
and i₀ the exchange current. <e> is the swelling per Ah, averaged over a particle. T is the temperature, T₀
its reference and α the thermal expansion. R and F are the gas and Faraday constants.
"""

import math

from estimator.model.compiled import Record, kernel
from estimator.model.dynamics import THERMAL_VOLTS_PER_K, interpolated
from estimator.model.modes import SHELLS

# An electrode cannot be more than full or less than empty. A steep wall there steers every solver back.
_WALL_V = 30.0
_LEAST_OCCUPANCY = 1e-4


@kernel
def open_circuit_v(electrode: Record, stoichiometry: float) -> float:
    inside = min(max(stoichiometry, 0.0), 1.0)
    return interpolated(electrode.potential_v, inside) - _WALL_V * (stoichiometry - inside)


@kernel
def surface(load: Record, lithium_ah: float, capacity_ah: float) -> float:
    """An electrode's surface stoichiometry."""
    return (lithium_ah + load.surface_ah) / capacity_ah


@kernel
def hysteresis_v(electrode: Record, stoichiometry: float) -> float:
    return interpolated(electrode.hysteresis_v, min(max(stoichiometry, 0.0), 1.0))


@kernel
def resting_v(electrode: Record, load: Record, stoichiometry: float) -> float:
    """The open-circuit potential on the present branch, at the present temperature and evenness."""
    inside = min(max(stoichiometry, 0.0), 1.0)
    return (
        open_circuit_v(electrode, stoichiometry)
        + load.branch * interpolated(electrode.hysteresis_v, inside)
        + load.warming_k * interpolated(electrode.entropic_v_per_k, inside)
        + load.smeared * interpolated(electrode.smearing_v, inside)
    )


@kernel
def overpotential_v(
    load: Record, temperature_k: float, x: float, capacity_ah: float, kinetics: float
) -> float:
    """Butler-Volmer, with the exchange current `kinetics` times the new cell's."""
    exchange_a = load.exchange_a_per_ah * capacity_ah * math.sqrt(max(x * (1 - x), _LEAST_OCCUPANCY))
    return 2 * THERMAL_VOLTS_PER_K * temperature_k * math.asinh(-load.current_a / (2 * kinetics * exchange_a))


@kernel
def electrode_v(
    electrode: Record,
    load: Record,
    temperature_k: float,
    lithium_ah: float,
    capacity_ah: float,
    kinetics: float,
) -> float:
    """Against Li/Li⁺."""
    x = surface(load, lithium_ah, capacity_ah)
    return resting_v(electrode, load, x) + overpotential_v(load, temperature_k, x, capacity_ah, kinetics)


@kernel
def _neg_v(cell: Record, load: Record, held: Record) -> float:
    kinetics = math.exp(held.log_neg_kinetics)
    return electrode_v(
        cell.neg, load.neg, load.temperature_k, held.neg_lithium_ah, held.neg_capacity_ah, kinetics
    )


@kernel
def electrode_um(
    cell: Record, electrode: Record, load: Record, lithium_ah: float, capacity_ah: float
) -> float:
    """What one electrode adds to the cell's thickness: its strain, averaged over the particle's volume."""
    um_per_ah = 0.0
    for shell in range(SHELLS):
        x = (lithium_ah + load.shells_ah[shell]) / capacity_ah
        um_per_ah += cell.particle.shell_volumes[shell] * interpolated(electrode.swelling_um_per_ah, x)
    return um_per_ah * capacity_ah


@kernel
def hysteresis_um(cell: Record, neg_lithium_ah: float, neg_capacity_ah: float) -> float:
    x = min(max(neg_lithium_ah / neg_capacity_ah, 0.0), 1.0)
    return interpolated(cell.mechanics.hysteresis_um_per_ah, x) * neg_capacity_ah


@kernel
def smearing_um(cell: Record, load: Record, neg_lithium_ah: float, neg_capacity_ah: float) -> float:
    x = min(max(neg_lithium_ah / neg_capacity_ah, 0.0), 1.0)
    return load.neg.smeared * interpolated(cell.smearing.um_per_ah, x) * neg_capacity_ah


@kernel
def thermal_um(cell: Record, load: Record) -> float:
    return cell.thermal_um_per_k * (load.temperature_k - cell.reference_temperature_k)


@kernel
def ohmic_v(
    cell: Record, load: Record, neg_capacity_ah: float, pos_capacity_ah: float, extra_ohm: float
) -> float:
    """The voltage lost in the electrolyte, the solid, both films and any resistance gained with age."""
    film_ohm = cell.neg.film_ohm_ah / neg_capacity_ah + cell.pos.film_ohm_ah / pos_capacity_ah
    return load.transport_v + load.current_a * (film_ohm + extra_ohm)


@kernel
def voltage_v(cell: Record, load: Record, held: Record) -> float:
    return (
        electrode_v(cell.pos, load.pos, load.temperature_k, held.pos_lithium_ah, held.pos_capacity_ah, 1.0)
        - _neg_v(cell, load, held)
        + ohmic_v(cell, load, held.neg_capacity_ah, held.pos_capacity_ah, held.extra_resistance_ohm)
    )


@kernel
def expansion_um(cell: Record, load: Record, held: Record) -> float:
    return (
        electrode_um(cell, cell.neg, load.neg, held.neg_lithium_ah, held.neg_capacity_ah)
        + electrode_um(cell, cell.pos, load.pos, held.pos_lithium_ah, held.pos_capacity_ah)
        + load.expansion_branch * hysteresis_um(cell, held.neg_lithium_ah, held.neg_capacity_ah)
        + smearing_um(cell, load, held.neg_lithium_ah, held.neg_capacity_ah)
        + load.creep_um
        + thermal_um(cell, load)
    )


@kernel
def anode_potential_v(cell: Record, load: Record, held: Record) -> float:
    """At the separator, where lithium plates first."""
    return _neg_v(cell, load, held) - load.separator_v


@kernel
def heat_w(cell: Record, load: Record, held: Record) -> float:
    """Of the overpotentials and the hysteresis, and the reversible heat."""
    x, _, y, _ = _stoichiometries(load, held)
    v_per_k = interpolated(cell.pos.entropic_v_per_k, y) - interpolated(cell.neg.entropic_v_per_k, x)
    neutral_v = open_circuit_v(cell.pos, surface(load.pos, held.pos_lithium_ah, held.pos_capacity_ah))
    neutral_v -= open_circuit_v(cell.neg, surface(load.neg, held.neg_lithium_ah, held.neg_capacity_ah))
    neutral_v -= cell.reference_temperature_k * v_per_k
    return load.current_a * (voltage_v(cell, load, held) - neutral_v)


@kernel
def states(cell: Record, load: Record, held: Record) -> tuple[float, float, float, float, float]:
    """Negative surface and average, positive surface and average, and the anode's potential."""
    return (*_stoichiometries(load, held), anode_potential_v(cell, load, held))


@kernel
def _stoichiometries(load: Record, held: Record) -> tuple[float, float, float, float]:
    return (
        _physical(surface(load.neg, held.neg_lithium_ah, held.neg_capacity_ah)),
        _physical(held.neg_lithium_ah / held.neg_capacity_ah),
        _physical(surface(load.pos, held.pos_lithium_ah, held.pos_capacity_ah)),
        _physical(held.pos_lithium_ah / held.pos_capacity_ah),
    )


@kernel
def _physical(stoichiometry: float) -> float:
    return min(max(stoichiometry, 0.0), 1.0)
