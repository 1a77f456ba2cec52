"""One step of the paper's observer: two inversions, each feeding one electrode.

    Positive's surface, from the voltage      dc/dt = γ (∂ŷ/∂c) (y − ŷ(c))
    Negative's average, from the expansion    the same law, with its own γ
    Over a substep Δt                         Δc = (1 − exp(−γ (∂ŷ/∂c)² Δt)) (y − ŷ) / (∂ŷ/∂c)
    Negative's lithium                        dn/dt = I + k (c − n)

c is the inverted state, y the reading, ŷ the model's value of it, and γ and k are gains. I is the current.
The positive's c less the observer's own surface is the error that `backstepping` injects.
"""

import math

from estimator.compiled import Array, Box, Record, entry, kernel, layout
from estimator.model import heat, particle, swelling
from estimator.model import terms as t
from estimator.model.balance import NEG_AH, NEG_CAPACITY_AH, POS_AH, POS_CAPACITY_AH, pass_charge
from estimator.model.effects import hidden_states, show
from estimator.observers.paper.backstepping import INJECTION, response

CORRECTOR = layout(
    injection=INJECTION,
    shown=t.SHOWN,
    injected_modes_ah=(particle.MODES,),  # the part of the positive's modes that current did not cause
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


@entry
def correct(
    cell_box: Box,
    state_box: Box,
    held: Array,
    own_box: Box,
    step_s: float,
    charge_ah: float,
    voltage_v: float,
    expansion_um: float,
) -> Corrected:
    """Returns the predicted voltage and expansion, the negative's lithium, and the corrected states.

    With no expansion, the negative electrode follows from lithium conservation, as in the paper's baseline.
    """
    cell, state, own = cell_box[0], state_box[0], own_box[0]
    pass_charge(held, charge_ah)
    scaled_time = step_s * state.particle.rate_per_s[t.POS]
    _hold_lead(cell, own, scaled_time)
    show(cell, state, held, own.shown)
    predicted_v, predicted_um = own.shown.terms[t.VOLTAGE_V], own.shown.terms[t.EXPANSION_UM]
    conserved = math.isnan(expansion_um)
    if not math.isnan(voltage_v):
        _invert_voltage(cell, state, held, own, step_s, voltage_v, conserved)
        _correct_positive(cell, state, held, own, scaled_time, conserved)
    if not conserved:
        _invert_expansion(cell, state, held, own, step_s, expansion_um)
        moved_ah = -math.expm1(-own.neg_feedback_per_s * step_s) * own.neg_average_lead_ah
        held[NEG_AH] += moved_ah
        own.neg_average_lead_ah -= moved_ah
    held[NEG_AH] = min(max(held[NEG_AH], 0.0), held[NEG_CAPACITY_AH])
    held[POS_AH] = min(max(held[POS_AH], 0.0), held[POS_CAPACITY_AH])
    show(cell, state, held, own.shown)
    state.heat.heat_w = heat.made_w(cell, state, own.shown)
    return predicted_v, predicted_um, held[NEG_AH], hidden_states(own.shown)


@kernel
def _gradient_move(error: float, slope: float, gain: float, step_s: float, longest: float) -> float:
    """The gradient law, solved exactly for a constant slope, because it is far too stiff for Euler steps."""
    if slope == 0:
        return 0.0
    move = -math.expm1(-gain * slope**2 * step_s) * error / slope
    return min(max(move, -longest), longest)


@kernel
def _voltage_with_lead(
    cell: Record, state: Record, held: Array, own: Record, lead_ah: float, conserved: bool
) -> float:
    neg_ah, pos_ah = held[NEG_AH], held[POS_AH]
    held[NEG_AH], held[POS_AH] = neg_ah - lead_ah * conserved, pos_ah + lead_ah
    show(cell, state, held, own.shown)
    held[NEG_AH], held[POS_AH] = neg_ah, pos_ah
    return own.shown.terms[t.VOLTAGE_V]


@kernel
def _invert_voltage(
    cell: Record, state: Record, held: Array, own: Record, step_s: float, voltage_v: float, conserved: bool
) -> None:
    lead_ah, capacity_ah = own.pos_surface_lead_ah, held[POS_CAPACITY_AH]
    span_ah, longest_ah = _SLOPE_SPAN * capacity_ah, _LONGEST_MOVE * capacity_ah
    for _ in range(_INVERSION_SUBSTEPS):
        model_v = _voltage_with_lead(cell, state, held, own, lead_ah, conserved)
        slope = (_voltage_with_lead(cell, state, held, own, lead_ah + span_ah, conserved) - model_v) / span_ah
        lead_ah += _gradient_move(
            voltage_v - model_v, slope, own.voltage_gain, step_s / _INVERSION_SUBSTEPS, longest_ah
        )
    surface_ah = held[POS_AH] + state.particle.lead_ah[t.POS]
    own.pos_surface_lead_ah = min(max(lead_ah, -surface_ah), capacity_ah - surface_ah)


@kernel
def _hold_lead(cell: Record, own: Record, scaled_time: float) -> None:
    """Injected gradients have just relaxed with the others. The inverted surface must not sink with them."""
    for mode in range(particle.MODES):
        relaxed_ah = own.injected_modes_ah[mode] * math.expm1(-cell.particle.mode_rates[mode] * scaled_time)
        own.injected_modes_ah[mode] += relaxed_ah
        own.pos_surface_lead_ah -= cell.particle.at_surface[mode] * relaxed_ah


@kernel
def _correct_positive(
    cell: Record, state: Record, held: Array, own: Record, scaled_time: float, conserved: bool
) -> None:
    error_ah = own.pos_surface_lead_ah
    moved_ah = error_ah * response(own.injection, 0, scaled_time)
    held[POS_AH] += moved_ah
    held[NEG_AH] -= moved_ah * conserved
    own.pos_surface_lead_ah -= moved_ah
    for mode in range(particle.MODES):
        moved_ah = error_ah * response(own.injection, mode + 1, scaled_time)
        state.particle.modes_ah[t.POS, mode] += moved_ah
        own.injected_modes_ah[mode] += moved_ah
        own.pos_surface_lead_ah -= cell.particle.at_surface[mode] * moved_ah
    particle.sum_modes(cell, state)


@kernel
def _invert_expansion(
    cell: Record, state: Record, held: Array, own: Record, step_s: float, expansion_um: float
) -> None:
    capacity_ah, shown = held[NEG_CAPACITY_AH], own.shown
    show(cell, state, held, shown)
    neg_um = expansion_um - shown.terms[t.EXPANSION_UM]
    neg_um += swelling.add_electrode(cell, state, shown, t.NEG, held[NEG_AH], capacity_ah)
    inverted_ah = held[NEG_AH] + own.neg_average_lead_ah
    span_ah, longest_ah = _SLOPE_SPAN * capacity_ah, _LONGEST_MOVE * capacity_ah
    for _ in range(_INVERSION_SUBSTEPS):
        shown.lookup_count = 0.0
        model_um = swelling.add_electrode(cell, state, shown, t.NEG, inverted_ah, capacity_ah)
        ahead_um = swelling.add_electrode(cell, state, shown, t.NEG, inverted_ah + span_ah, capacity_ah)
        inverted_ah += _gradient_move(
            neg_um - model_um,
            (ahead_um - model_um) / span_ah,
            own.expansion_gain,
            step_s / _INVERSION_SUBSTEPS,
            longest_ah,
        )
    own.neg_average_lead_ah = min(max(inverted_ah, 0.0), capacity_ah) - held[NEG_AH]
