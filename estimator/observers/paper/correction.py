"""One step of the paper's observer: two inversions, each feeding one electrode.

    Positive's surface, from the voltage      dc/dt = γ (∂ŷ/∂c) (y − ŷ(c))
    Negative's average, from the expansion    the same law, with its own γ
    Over a substep Δt                         Δc = (1 − exp(−γ (∂ŷ/∂c)² Δt)) (y − ŷ) / (∂ŷ/∂c)
    Negative's lithium                        dn/dt = I + k (c − n)

c is the inverted state, y the reading, ŷ the model's value of it, and γ and k are gains. I is the current.
The positive's c less the observer's own surface is the error that `backstepping` injects.
"""

import math

from estimator.model import outputs
from estimator.model.balance import pass_charge
from estimator.model.compiled import Box, Record, kernel, layout
from estimator.model.dynamics import refresh_load
from estimator.model.modes import PARTICLE_MODES
from estimator.observers.paper.backstepping import INJECTION, response

CORRECTOR = layout(
    injection=INJECTION,
    injected_modes_ah=(PARTICLE_MODES,),  # the part of the positive's modes that current did not cause
    # Each inverted state is kept as its lead over the observer's own, so it moves as current moves that.
    # Taken literally, the paper's gradient laws trail their moving targets by 2 to 3 %.
    pos_surface_lead_ah=(),
    neg_average_lead_ah=(),
    voltage_gain=(),  # γ, converted so that γ × (V/Ah)² is a rate per second
    expansion_gain=(),  # likewise for (µm/Ah)²
    neg_feedback_per_s=(),
)

_INVERSION_SUBSTEPS = 3
# Fractions of an electrode's capacity.
_SLOPE_SPAN = 1e-4
_LONGEST_MOVE = 0.05


Corrected = tuple[float, float, float, tuple[float, float, float, float, float]]


@kernel
def correct(
    cell_box: Box,
    dynamics_box: Box,
    held_box: Box,
    state_box: Box,
    step_s: float,
    charge_ah: float,
    voltage_v: float,
    expansion_um: float,
) -> Corrected:
    """Returns the predicted voltage and expansion, the negative's lithium, and the corrected states.

    With no expansion, the negative electrode follows from lithium conservation, as in the paper's baseline.
    """
    cell, dynamics, state = cell_box[0], dynamics_box[0], state_box[0]
    load, held = dynamics.load, held_box[0]
    pass_charge(held, charge_ah)
    scaled_time = step_s * load.pos.diffusion_per_s
    _hold_lead(cell.particle, state, scaled_time)
    predicted_v, predicted_um = outputs.voltage_v(cell, load, held), outputs.expansion_um(cell, load, held)
    conserved = math.isnan(expansion_um)
    if not math.isnan(voltage_v):
        _invert_voltage(cell, load, held, state, step_s, voltage_v, conserved)
        _correct_positive(cell, dynamics, held, state, scaled_time, conserved)
    if not conserved:
        _invert_expansion(cell, load, held, state, step_s, expansion_um)
        moved_ah = -math.expm1(-state.neg_feedback_per_s * step_s) * state.neg_average_lead_ah
        held.neg_lithium_ah += moved_ah
        state.neg_average_lead_ah -= moved_ah
    held.neg_lithium_ah = min(max(held.neg_lithium_ah, 0.0), held.neg_capacity_ah)
    held.pos_lithium_ah = min(max(held.pos_lithium_ah, 0.0), held.pos_capacity_ah)
    dynamics.heat_w = outputs.heat_w(cell, load, held)
    return predicted_v, predicted_um, held.neg_lithium_ah, outputs.states(cell, load, held)


@kernel
def _gradient_move(error: float, slope: float, gain: float, step_s: float, longest: float) -> float:
    """The gradient law, solved exactly for a constant slope, because it is far too stiff for Euler steps."""
    if slope == 0:
        return 0.0
    move = -math.expm1(-gain * slope**2 * step_s) * error / slope
    return min(max(move, -longest), longest)


@kernel
def _voltage_with_lead(cell: Record, load: Record, held: Record, lead_ah: float, conserved: bool) -> float:
    neg_ah, pos_ah = held.neg_lithium_ah, held.pos_lithium_ah
    held.neg_lithium_ah, held.pos_lithium_ah = neg_ah - lead_ah * conserved, pos_ah + lead_ah
    voltage_v = outputs.voltage_v(cell, load, held)
    held.neg_lithium_ah, held.pos_lithium_ah = neg_ah, pos_ah
    return voltage_v


@kernel
def _invert_voltage(
    cell: Record, load: Record, held: Record, state: Record, step_s: float, voltage_v: float, conserved: bool
) -> None:
    lead_ah = state.pos_surface_lead_ah
    span_ah, longest_ah = _SLOPE_SPAN * held.pos_capacity_ah, _LONGEST_MOVE * held.pos_capacity_ah
    for _ in range(_INVERSION_SUBSTEPS):
        model_v = _voltage_with_lead(cell, load, held, lead_ah, conserved)
        slope = (_voltage_with_lead(cell, load, held, lead_ah + span_ah, conserved) - model_v) / span_ah
        lead_ah += _gradient_move(
            voltage_v - model_v, slope, state.voltage_gain, step_s / _INVERSION_SUBSTEPS, longest_ah
        )
    surface_ah = held.pos_lithium_ah + load.pos.surface_ah
    state.pos_surface_lead_ah = min(max(lead_ah, -surface_ah), held.pos_capacity_ah - surface_ah)


@kernel
def _hold_lead(particle: Record, state: Record, scaled_time: float) -> None:
    """Injected gradients have just relaxed with the others. The inverted surface must not sink with them."""
    for mode in range(PARTICLE_MODES):
        relaxed_ah = state.injected_modes_ah[mode] * math.expm1(-particle.rates[mode] * scaled_time)
        state.injected_modes_ah[mode] += relaxed_ah
        state.pos_surface_lead_ah -= particle.surface[mode] * relaxed_ah


@kernel
def _correct_positive(
    cell: Record, dynamics: Record, held: Record, state: Record, scaled_time: float, conserved: bool
) -> None:
    error_ah = state.pos_surface_lead_ah
    moved_ah = error_ah * response(state.injection, 0, scaled_time)
    held.pos_lithium_ah += moved_ah
    held.neg_lithium_ah -= moved_ah * conserved
    state.pos_surface_lead_ah -= moved_ah
    for mode in range(PARTICLE_MODES):
        moved_ah = error_ah * response(state.injection, mode + 1, scaled_time)
        dynamics.pos_modes_ah[mode] += moved_ah
        state.injected_modes_ah[mode] += moved_ah
        state.pos_surface_lead_ah -= cell.particle.surface[mode] * moved_ah
    refresh_load(cell, dynamics)


@kernel
def _invert_expansion(
    cell: Record, load: Record, held: Record, state: Record, step_s: float, expansion_um: float
) -> None:
    capacity_ah = held.neg_capacity_ah
    pos_um = outputs.electrode_um(cell, cell.pos, load.pos, held.pos_lithium_ah, held.pos_capacity_ah)
    neg_um = expansion_um - outputs.thermal_um(cell, load) - pos_um - load.creep_um
    neg_um -= load.expansion_branch * outputs.hysteresis_um(cell, held.neg_lithium_ah, capacity_ah)
    inverted_ah = held.neg_lithium_ah + state.neg_average_lead_ah
    span_ah, longest_ah = _SLOPE_SPAN * capacity_ah, _LONGEST_MOVE * capacity_ah
    for _ in range(_INVERSION_SUBSTEPS):
        model_um = outputs.electrode_um(cell, cell.neg, load.neg, inverted_ah, capacity_ah)
        slope = (
            outputs.electrode_um(cell, cell.neg, load.neg, inverted_ah + span_ah, capacity_ah) - model_um
        ) / span_ah
        inverted_ah += _gradient_move(
            neg_um - model_um, slope, state.expansion_gain, step_s / _INVERSION_SUBSTEPS, longest_ah
        )
    state.neg_average_lead_ah = min(max(inverted_ah, 0.0), capacity_ah) - held.neg_lithium_ah
