"""Takes in samples, with no Python in between, for as long as none needs a decision."""

import math

from estimator.compiled import Array, Box, entry
from estimator.filtering.gate import OUTLIER, USED
from estimator.model import heat
from estimator.model import terms as t
from estimator.model.effects import ZERO_CELSIUS_K, advance
from estimator.observers.adaptive.metal import held_near_0v, weigh_risk
from estimator.observers.adaptive.smoothing.schedule import ends_knot
from estimator.observers.adaptive.states import ANODE, ANODE_SD, read_metal, read_states
from estimator.observers.adaptive.tracker import (
    JUMP_EVIDENCE,
    advance_belief,
    has_shape,
    is_bent,
    jump_evidence,
    use_readings,
)
from estimator.observers.adaptive.yardsticks import SURE_SDS
from estimator.observers.messages import QUALITIES

_CONVERGED_SD, _DIVERGED_SD = 0.02, 0.03
_CONVERGING, _OK, _DEGRADED = map(QUALITIES.index, ("converging", "ok", "degraded"))

# A step that the caller has taken: its seconds, its charge and the doubt of that, which is 0 at a start.
Taken = tuple[float, float, float]
NOT_TAKEN: Taken = (math.nan, math.nan, 1.0)


@entry
def follow(
    cell: Box,
    scales: Box,
    state: Box,
    held: Array,
    tracker_box: Box,
    readings: Array,
    results: Array,
    taken: Taken,
) -> int:
    """The first row of `readings` is the previous sample's, and each later one gets a row of `results`.

    Returns how many are finished. If that is not all, the next one has been tracked and needs a decision.
    """
    tracker = tracker_box[0]
    for done in range(len(readings) - 1):
        time_s, current_a, voltage_v = readings[done + 1, 0], readings[done + 1, 1], readings[done + 1, 2]
        kelvin, expansion_um = readings[done + 1, 3] + ZERO_CELSIUS_K, readings[done + 1, 4]
        step_s, charge_ah, doubt = taken
        if math.isnan(step_s):
            step_s = time_s - readings[done, 0]
            charge_ah = advance(cell[0], state[0], held, step_s, readings[done, 1], current_a, kelvin)
        tracker.trail.now.time_s = time_s
        tracker.sample.temperature_missing = math.isnan(kelvin)
        advance_belief(cell[0], scales[0], state[0], tracker, step_s, charge_ah, doubt)
        # A reading is judged only where there is something to judge it against.
        judged_um = expansion_um if doubt and tracker.gauged else math.nan
        use_readings(scales[0], tracker, step_s, voltage_v if doubt else math.nan, judged_um)
        voltage, evidence = tracker.voltage_gate, jump_evidence(tracker)
        if voltage.verdict == USED:
            tracker.agreed_s = time_s
        is_sound = voltage.verdict == USED and abs(voltage.innovation) < SURE_SDS and evidence < 1
        tracker.is_knot = ends_knot(tracker.schedule, tracker.gathered, time_s, current_a, is_sound)
        is_odd = (
            voltage.verdict != USED or tracker.expansion_gate.verdict == OUTLIER or evidence > JUMP_EVIDENCE
        )
        is_odd |= has_shape(cell[0], scales[0], state[0], tracker, voltage_v)
        is_first_reading = not (tracker.gauged or math.isnan(expansion_um))
        if is_odd or is_first_reading or tracker.is_knot or time_s >= tracker.health_due_s:
            return done
        is_whole = not math.isnan(kelvin + (expansion_um if tracker.has_gauge else 0.0))
        finish(cell, scales, state, held, tracker_box, results[done], is_whole)
    return len(readings) - 1


@entry
def finish(
    cell_box: Box, scales: Box, state_box: Box, held: Array, tracker_box: Box, result: Array, is_whole: bool
) -> None:
    """Fill the estimate's numbers and then its quality, which assumes no mismatch, and feed the model."""
    cell, state, tracker = cell_box[0], state_box[0], tracker_box[0]
    doubt = read_states(cell, scales[0], state, tracker, result)
    result[ANODE], result[ANODE_SD] = held_near_0v(
        cell, scales[0], state, tracker, result[ANODE], result[ANODE_SD]
    )
    tracker.gathered.below_0v = result[ANODE] < 0
    weigh_risk(cell, scales[0], tracker, result[ANODE], result[ANODE_SD])
    read_metal(cell, scales[0], tracker, result)
    state.heat.heat_w = heat.made_w(cell, state, tracker.at.shown)
    tracker.is_bent = is_bent(tracker)
    if tracker.is_bent and tracker.voltage_gate.verdict == OUTLIER:  # the line is at fault
        for index in range(len(tracker.fitted)):
            tracker.fitted[index] = tracker.belief.means[index]
    for variable in range(t.VARIABLE_COUNT):
        held[variable] = tracker.at.held[variable]
    tracker.converged = doubt < (_DIVERGED_SD if tracker.converged else _CONVERGED_SD)
    tracker.was_converged = max(tracker.was_converged, tracker.converged)
    is_found = tracker.converged and not tracker.lost_knots
    result[-1] = _DEGRADED if not is_whole else _OK if is_found else _CONVERGING


@entry
def look_at(cell: Box, scales: Box, state: Box, tracker: Box, result: Array) -> None:
    read_states(cell[0], scales[0], state[0], tracker[0], result)
