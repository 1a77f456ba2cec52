"""Follows plated lithium once a check has seen it, and bounds what may have gone unseen until then.

    At risk      while charging with φ < √((2 sd)² + (a share of the anode's polarisation)²)
    The metal    dm = a random walk − m dt / τ, which the thickness corrects
    Its current  p = the recent mean of dm/dt + m / τ

φ is the anode's estimated potential, m the metal and τ the time in which it dies. The model's graphite takes
the current less p. An error in p moves the voltage far more than any ageing does, so the voltage is not
used while there may be metal.
"""

import math

from estimator.compiled import Record, kernel, layout
from estimator.model import terms as t
from estimator.model.particle import open_circuit_v
from estimator.model.plating import balanced_a
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.scales import hypot
from estimator.observers.adaptive.yardsticks import RESTING_C_RATE, SETTLING_S

METAL = layout(
    is_followed=(),
    voltage_unused=(),
    since_s=(),
    ended_s=(),
    peak_ah=(),
    onset_um=(),  # the trail's growth at the onset and at its most, and the current and the temperature then
    peak_um=(),
    peak_a=(),
    peak_k=(),
    latest_ah=(),
    anode_v=(),  # less its deviation
    moved_ah=(),  # the metal when it last changed or had no reason to, and the time of that
    moved_s=(),
    sightings=(),
    seen_a=(),  # the current at the latest
    is_reported=(),  # for this charge
    risk_s=(),  # when the anode was last at risk in it
    drawn_ah=(),  # since the latest charge
    hardest_v=(),  # the anode's lowest in the latest charge, the time of that, and the charge's end
    hardest_s=(),
    rest_s=(),
    unseen_ah=(),  # a deviation of the metal that there could be, going by the anode's potential alone
    stripped_ah=(),  # what a plateau has just shown
)

STRIPPING_S = 1200.0
UNUSED_VOLTAGE_V2 = 1e6
_SLOWER = 0.7  # an anode may be this much more polarised than it seems
_SHARE = 0.3  # of the current, that plates below 0 V
_THICKNESS_ERROR = 0.45  # two of these reach from a dense deposit to a mossy one
_STRIPPING_V = 0.02  # above this, metal that stays is dead
HELD_V = 0.008  # how well metal shows the anode's potential
_NEW_CHARGE = 0.15  # of the capacity: a charge after this much has been drawn is another one
_DOUBTFUL = 0.02  # of the capacity: uneven filling can look like this much metal
_DEEPEST_V = -0.06
_LEAST_SD = 1e-4  # of the capacity


def begin(own: Record) -> None:
    own.risk_s, own.ended_s, own.drawn_ah = -math.inf, -math.inf, math.inf


@kernel
def net_um_per_ah(cell: Record, scales: Record, gain: float) -> float:
    """What lithium adds to the thickness by plating, in place of entering the graphite."""
    return max(gain * (cell.plating.um_per_ah - scales.steepest_um_per_ah), 0.0)


@kernel
def walk_ah2(range_a: float, step_s: float) -> float:
    return (_SHARE * range_a / 3600) ** 2 * SETTLING_S * step_s


@kernel
def loosen(cell: Record, tracker: Record, step_s: float) -> None:
    """Add the metal's changes to the step of one sample."""
    step, means = tracker.sample.step, tracker.belief.means
    dead_ah = -max(means[u.PLATED], 0.0) * math.expm1(-step_s / cell.plating.dying_s)
    step.noise[u.PLATED] += walk_ah2(tracker.range_a, step_s)
    for unknown in (u.PLATED, u.NEG_LITHIUM, u.LITHIUM):
        step.shift[unknown] -= dead_ah
    step.shift[u.ZERO] += means[u.GAIN] * cell.plating.um_per_ah * dead_ah
    tracker.metal.latest_ah = means[u.PLATED] - dead_ah


@kernel
def follow_current(cell: Record, state: Record, tracker: Record, time_s: float, step_s: float) -> None:
    own, shown, plated_ah = tracker.metal, tracker.at.shown, tracker.belief.means[u.PLATED]
    graphite_a = state.current_a - state.plating.current_a
    ohm = t.THERMAL_VOLTS_PER_K * shown.temperature_k / hypot(shown.exchange_a, graphite_a / 2)
    # The metal takes its share of a change of current at once, long before the thickness can show that.
    share, grown_ah = ohm / (ohm + cell.plating.ohm), plated_ah - own.latest_ah
    plating_a = state.plating.current_a + share * (state.current_a - tracker.previous_a)
    if step_s:
        plating_a += math.expm1(-step_s / SETTLING_S) * (plating_a - 3600 * grown_ah / step_s)
    if shown.terms[t.ANODE_V] < _DEEPEST_V:  # the graphite's surface is full
        plating_a = max(plating_a, balanced_a(cell, state, tracker.at.held[:], shown, step_s))
    least_a = -3600 * max(plated_ah, 0.0) / SETTLING_S
    state.plating.current_a = min(max(plating_a, least_a), max(state.current_a, 0.0))
    tracker.fitted[u.PLATED], own.peak_ah = plated_ah, max(own.peak_ah, plated_ah)
    if tracker.trail.now.grown_um > own.peak_um:
        own.peak_um, own.peak_a, own.peak_k = tracker.trail.now.grown_um, state.current_a, state.temperature_k
    moved_ah = abs(plated_ah - own.moved_ah) if state.current_a > 0 else own.moved_ah - plated_ah
    if moved_ah > own.peak_ah / 20 or own.anode_v < _STRIPPING_V:
        own.moved_ah, own.moved_s = plated_ah, time_s


@kernel
def held_near_0v(
    cell: Record, scales: Record, state: Record, tracker: Record, anode_v: float, sd_v: float
) -> tuple[float, float]:
    """The anode's potential and its deviation, if there is metal on it or the cell is known to make some."""
    own, at = tracker.metal, tracker.at
    is_left = own.is_followed and at.held[t.PLATED_AH] > own.peak_ah / 6  # less may be dead
    if cell.plating.is_on and (anode_v < 0 or is_left):
        modelled_v, at.shown.terms[t.ANODE_V] = at.shown.terms[t.ANODE_V], anode_v
        metal_v = -cell.plating.ohm * balanced_a(cell, state, at.held[:], at.shown, 0.0)
        at.shown.terms[t.ANODE_V] = modelled_v
        return metal_v, min(sd_v, hypot(1.5 * HELD_V, metal_v / 2))
    metal_v = -cell.plating.ohm * state.plating.current_a
    if not own.is_followed or anode_v > metal_v >= 0:
        return anode_v, sd_v
    weight = sd_v**2 / (sd_v**2 + 4 * HELD_V**2 + metal_v**2)
    weight /= 1 + (_DOUBTFUL * scales.capacity_ah / own.peak_ah) ** 2
    return anode_v + weight * (metal_v - anode_v), sd_v * math.sqrt(1 - weight)


@kernel
def weigh_risk(cell: Record, scales: Record, tracker: Record, anode_v: float, sd_v: float) -> None:
    own, now, step_s, charge_ah = tracker.metal, tracker.trail.now, tracker.step_s, tracker.charge_ah
    own.anode_v = anode_v - sd_v
    own.unseen_ah *= 1 - min(step_s / STRIPPING_S, 1.0)
    own.stripped_ah *= 1 - min(step_s / SETTLING_S, 1.0)
    least_ah = RESTING_C_RATE / 5 * scales.capacity_ah * step_s / 3600
    if charge_ah < -least_ah:
        own.drawn_ah -= charge_ah
    if charge_ah > least_ah:
        x = tracker.at.shown.terms[t.AVERAGE + t.NEG]
        if anode_v < own.hardest_v or own.drawn_ah:
            own.hardest_v, own.hardest_s = anode_v, now.time_s
        own.rest_s, own.drawn_ah = now.time_s, 0.0
        own.unseen_ah += _SHARE * charge_ah / (1 + math.exp(min(anode_v / sd_v, 30.0)))
        if anode_v < hypot(2 * sd_v, _SLOWER * (open_circuit_v(cell, t.NEG, x) - anode_v)):
            if math.isinf(own.risk_s):
                tracker.trail.risk_since_s = now.time_s
            own.risk_s = now.time_s
            # Metal does not begin once the worst is well past.
            now.risk_ah += charge_ah * (anode_v < max(own.hardest_v, 0.0) + _STRIPPING_V)
    if own.drawn_ah > _NEW_CHARGE * scales.capacity_ah:
        own.risk_s, own.is_reported = -math.inf, False


@kernel
def may_be_stripping(tracker: Record) -> bool:
    return tracker.trail.now.time_s < tracker.metal.risk_s + 3 * STRIPPING_S


@kernel
def stripping_a(cell: Record, tracker: Record) -> float:
    """What the graphite would take from metal at rest, by its kinetics."""
    shown = tracker.at.shown
    drive_v = max(open_circuit_v(cell, t.NEG, shown.terms[t.AVERAGE + t.NEG]), 0.0)
    # A surface that fills takes about half of the drive.
    return drive_v / 2 / (cell.plating.ohm + t.THERMAL_VOLTS_PER_K * shown.temperature_k / shown.exchange_a)


@kernel
def plated_ah(scales: Record, tracker: Record, visible_ah: float) -> tuple[float, float]:
    """With its deviation. `visible_ah` is the least that the gauge would show, or NaN."""
    own, least_sd = tracker.metal, _LEAST_SD * scales.capacity_ah
    if own.is_followed:
        sd_ah = hypot(
            math.sqrt(tracker.belief.covariance[u.PLATED, u.PLATED]), _THICKNESS_ERROR * own.peak_ah
        )
        return max(tracker.belief.means[u.PLATED], least_sd), sd_ah
    stripped_ah = own.stripped_ah if own.stripped_ah > least_sd else 0.0
    unseen_ah = own.unseen_ah if math.isnan(visible_ah) else min(own.unseen_ah, visible_ah / 2)
    return stripped_ah, hypot(hypot(unseen_ah, stripped_ah), least_sd)
