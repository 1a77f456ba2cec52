"""What the observer does when metal or swelling is seen, and when either is over.

A check sees each only some while after it began. So the knots since then are changed too, and the next fit
takes the growth back out of the health and the model's errors.
"""

import math

import numpy as np

from estimator.compiled import Box, Record
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.metal import (
    HELD_V,
    STRIPPING_S,
    UNUSED_VOLTAGE_V2,
    net_um_per_ah,
    stripping_a,
    walk_ah2,
)
from estimator.observers.adaptive.smoothing import disturbances
from estimator.observers.adaptive.smoothing.history import History
from estimator.observers.adaptive.trail import add_growth, forget_growth
from estimator.observers.adaptive.yardsticks import SETTLING_S

_EARLIER = 1.3  # growth starts gently, before the window that shows it best
_SLOWING = 0.3  # a deviation of the anode's kinetics, and of its share of the polarisation
_DEAD_ERROR = 0.3  # of the peak


def _since(history: History, tracker: Record, since_s: float) -> slice:
    """The knots that end after a time."""
    durations_s = history.knots["duration_s"]
    ago_s = tracker.gathered.duration_s + durations_s[::-1].cumsum()[::-1] - durations_s
    return slice(np.count_nonzero(ago_s >= tracker.trail.now.time_s - since_s), None)


def _let_walk(history: History, tracker: Record, unknown: int, lasted_s: float, per_s: float) -> Box:
    """Returns the knots that it has changed."""
    knots: Box = history.knots[_since(history, tracker, tracker.trail.now.time_s - _EARLIER * lasted_s)]
    knots["step"]["noise"][:, unknown] += per_s * knots["duration_s"]
    tracker.gathered.step.noise[unknown] += per_s * tracker.gathered.duration_s
    return knots


def leave_out_voltage(history: History, tracker: Record, since_s: float) -> None:
    knots = _since(history, tracker, since_s)
    history.lines["noise"][knots, 0] += UNUSED_VOLTAGE_V2 * (1 - history.knots["at_onset"][knots])
    tracker.voltage.noise += UNUSED_VOLTAGE_V2
    tracker.metal.voltage_unused = True


def begin_metal(cell: Record, scales: Record, state: Record, history: History, tracker: Record) -> None:
    own, growth, time_s = tracker.metal, tracker.trail.plating, tracker.trail.now.time_s
    lasted_s = time_s - growth.since_s
    own.is_followed, own.moved_s, own.since_s = True, time_s, time_s - _EARLIER * lasted_s
    if own.anode_v > 0:  # the cell file is surer of its anode than it should be
        scales.known.anode_overpotential = max(scales.known.anode_overpotential, _SLOWING)
    own.seen_a = max(state.current_a, 0.0)
    own.onset_um = tracker.trail.now.grown_um - growth.size
    own.peak_um, own.peak_a, own.peak_k = tracker.trail.now.grown_um, state.current_a, state.temperature_k
    own.peak_ah = own.moved_ah = growth.size / net_um_per_ah(cell, scales, tracker.belief.means[u.GAIN])
    state.plating.current_a = min(3600 * own.peak_ah / lasted_s, max(state.current_a, 0.0))
    _let_walk(history, tracker, u.PLATED, lasted_s, walk_ah2(tracker.range_a, 1.0))
    leave_out_voltage(history, tracker, growth.since_s)
    # Where metal begins, the anode is at 0 V: a reading of it, which takes the place of the voltage's.
    later = np.arange(len(history))[_since(history, tracker, growth.since_s)]
    onsets = later[history.knots["state"]["current_a"][later] > state.plating.current_a]
    if len(onsets):
        knot, line = history.knots[onsets[0]], history.lines[onsets[0], 0]
        knot.at_onset, line.measured = True, -cell.plating.ohm * state.plating.current_a / 2
        line.noise = HELD_V**2 + line.measured**2 + scales.known.anode_v**2
        knot.step.noise[u.NEG_KINETICS] += _SLOWING**2


def saw_plateau(cell: Record, history: History, tracker: Record) -> None:
    own, time_s = tracker.metal, tracker.trail.now.time_s
    own.stripped_ah = stripping_a(cell, tracker) * (time_s - own.hardest_s) / 3600
    own.peak_ah = max(own.peak_ah, own.stripped_ah)
    leave_out_voltage(history, tracker, own.hardest_s - STRIPPING_S / 2)


def end_metal(cell: Record, scales: Record, state: Record, tracker: Record) -> None:
    """What is left has died. It stays as thickness, and is lost as lithium."""
    own, knot, means = tracker.metal, tracker.gathered, tracker.belief.means
    step = knot.step
    for unknown in (u.NEG_LITHIUM, u.LITHIUM):
        step.shift[unknown] -= max(means[u.PLATED], 0.0)
        step.noise[unknown] += (_DEAD_ERROR * own.peak_ah) ** 2
    if own.is_followed:
        step.shift[u.ZERO] += means[u.GAIN] * cell.plating.um_per_ah * means[u.PLATED]
        step.noise[u.ZERO] += (cell.plating.um_per_ah * own.peak_ah) ** 2
        step.decay[u.PLATED] = step.shift[u.PLATED] = step.noise[u.PLATED] = 0.0
    disturbances.unseen_gradients(knot, scales, state)
    _let_go(state, tracker)


def _let_go(state: Record, tracker: Record) -> None:
    own = tracker.metal
    if own.is_followed:
        forget_growth(tracker.trail)
        own.ended_s = tracker.trail.now.time_s
    own.is_followed = own.voltage_unused = False
    own.peak_ah = own.unseen_ah = state.plating.current_a = 0.0


def take_back_metal(state: Record, history: History, tracker: Record) -> None:
    """It was the shape of the thickness curve, which can now be learnt as that."""
    knots = _since(history, tracker, tracker.metal.since_s)
    for step in (history.knots["step"][knots], tracker.gathered.step):
        step["decay"][..., u.PLATED] = step["noise"][..., u.PLATED] = step["shift"][..., u.PLATED] = 0.0
    history.lines["noise"][knots, 0] = UNUSED_VOLTAGE_V2
    history.knots["below_0v"][knots] = False
    _let_go(state, tracker)


def begin_swelling(history: History, tracker: Record, since_s: float, size_um: float) -> None:
    lasted_s = tracker.trail.now.time_s - since_s
    tracker.is_swelling, tracker.swollen_um = True, size_um
    tracker.swelling_um2_per_s = size_um**2 / math.hypot(lasted_s, SETTLING_S)
    _let_walk(history, tracker, u.ZERO, lasted_s, tracker.swelling_um2_per_s)["swelling"] = True
    tracker.gathered.swelling = True


def end_swelling(tracker: Record) -> None:
    tracker.is_swelling = False
    tracker.swollen_um = tracker.swelling_um2_per_s = 0.0
    forget_growth(tracker.trail)


def follow_drift(tracker: Record, by_um: float) -> None:
    """Catch up with a thickness that has gone its own way little by little. That counts as growth."""
    tracker.belief.means[u.ZERO] += by_um
    tracker.gathered.step.noise[u.ZERO] += by_um**2
    add_growth(tracker.trail, by_um)
    tracker.swollen_um += by_um * tracker.is_swelling
