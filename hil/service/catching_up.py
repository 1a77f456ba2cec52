"""Estimates a long history block by block, as `replay` does, which is ten times as fast as row by row."""

import numpy as np

from drivers.logs.timing.intervals import NO_BRIDGE
from estimator import Observer
from estimator.measurands import MEASURANDS
from estimator.observers.messages import QUALITIES
from estimator.observers.snapshot import snapshot_of
from hil.core.messages import Backlog, Estimated
from hil.core.own_observer import OwnObserver, observe_with
from hil.core.watches import PlatingWatch


def estimated(backlog: Backlog, observer: Observer | OwnObserver, plating: PlatingWatch) -> Estimated:
    gauge = 3 + tuple(MEASURANDS).index(backlog.measures)
    readings = np.column_stack(
        [backlog.times_s, np.array(backlog.readings, dtype=float)[:, [0, 1, 2, gauge]]]
    )
    bridges = np.array([bridge or NO_BRIDGE for bridge in backlog.bridges], dtype=float)
    intervals = np.column_stack([np.zeros(len(bridges)), bridges])
    observed = observe_with(observer, readings, intervals, MEASURANDS[backlog.measures])
    events = plating.events_in(observed.numbers, observed.events)
    rows = observed.numbers.tolist()
    for row in rows:
        row[-1] = QUALITIES[int(row[-1])]
    return Estimated(
        rows,
        observed.healths,
        events,
        observer.readings_set_aside,
        snapshot_of(observer) if isinstance(observer, Observer) else None,
    )
