"""Takes in a run of samples between two fits with no Python in between, for a table of them."""

import math

from estimator.cells.parameters import Array
from estimator.model.compiled import Box, kernel, layout
from estimator.model.dynamics import advance
from estimator.model.records import ZERO_CELSIUS_K
from estimator.observers.adaptive.checks.innovations import JUMPED, OUTLIER, USED
from estimator.observers.adaptive.smoothing.knot_schedule import is_due
from estimator.observers.adaptive.states import read_states
from estimator.observers.adaptive.tracker import Tracked, track
from estimator.observers.messages import QUALITIES

CONVERGED_SD, DIVERGED_SD = 0.02, 0.03
_CONVERGING, _OK, _DEGRADED = map(QUALITIES.index, ("converging", "ok", "degraded"))

ROUTINE = layout(
    health_due_s=(),
    gauged=(),
    converged=(),
    was_converged=(),  # at any of the samples
    capacities=(),  # of throughput
    charge_ah=(),  # of the latest step
)


@kernel
def follow(
    cell: Box,
    scales: Box,
    dynamics: Box,
    tracker: Box,
    window: Box,
    scratch: Box,
    held: Box,
    schedule: Box,
    routine_box: Box,
    readings: Array,
    results: Array,
    qualities: Array,
) -> tuple[int, Tracked]:
    """The first row of `readings` is the latest sample's, and each later one gets a row of `results`.

    That holds the six states, the two forecasts and the six deviations. `qualities` assume no mismatch.
    It stops at a sample that needs a decision, and returns how many it has finished and that one's tracking.
    """
    routine, tracked = routine_box[0], ((0.0, 0.0), (USED, USED), (0.0, 0.0, True))
    for done in range(len(readings) - 1):
        before, row, result = readings[done], readings[done + 1], results[done]
        time_s, current_a, voltage_v, kelvin, expansion_um = (
            row[0],
            row[1],
            row[2],
            row[3] + ZERO_CELSIUS_K,
            row[4],
        )
        step_s = time_s - before[0]
        charge_ah = routine.charge_ah = advance(
            cell[0], dynamics[0], held[0], step_s, before[1], current_a, kelvin
        )
        judged_um = expansion_um if routine.gauged else math.nan
        tracked = track(
            cell, scales, dynamics, tracker, step_s, charge_ah, voltage_v, judged_um, math.isnan(kelvin), 1.0
        )
        forecasts, verdicts, progress = tracked
        is_odd = verdicts[0] != USED or verdicts[1] == OUTLIER or verdicts[1] == JUMPED
        is_first_reading = not (routine.gauged or math.isnan(expansion_um))
        if (
            is_odd
            or is_first_reading
            or time_s >= routine.health_due_s
            or is_due(schedule[0], time_s, current_a, progress)
        ):
            return done, tracked
        routine.capacities += abs(charge_ah) / scales[0].capacity_ah
        values, deviations, doubt = read_states(cell, scales, dynamics, tracker, window, scratch, held)
        routine.converged = doubt < (DIVERGED_SD if routine.converged else CONVERGED_SD)
        routine.was_converged = max(routine.was_converged, routine.converged)
        for index in range(6):
            result[index], result[8 + index] = values[index], deviations[index]
        result[6], result[7] = forecasts[0], forecasts[1] if routine.gauged else math.nan
        is_missing = math.isnan(kelvin + expansion_um)
        qualities[done] = _DEGRADED if is_missing else _OK if routine.converged else _CONVERGING
    return len(readings) - 1, tracked
