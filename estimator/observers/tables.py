"""Runs an observer over a table of samples. It gives the very numbers that `step` would, row by row."""

import math
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from estimator.compiled import Array
from estimator.measurands import THICKNESS, Measurand
from estimator.observers.base import Observer
from estimator.observers.messages import (
    IN_GAUGE_UNIT,
    NUMBERS,
    QUALITIES,
    Estimate,
    Event,
    Health,
    Sample,
    known,
)

_numbers_of = attrgetter(*NUMBERS)


@dataclass
class Observed:
    numbers: Array
    """A row for each sample and a column for each of NUMBERS, with NaN for what is unknown.

    A last column has the quality, as a place in QUALITIES.
    """
    healths: list[tuple[int, Health]] = field(default_factory=list)
    """Each holds from its row on."""
    events: list[tuple[int, Event]] = field(default_factory=list)


def observe(observer: Observer, readings: Array, intervals: Array, measurand: Measurand) -> Observed:
    """`readings` has the columns time, current, voltage, temperature and the gauge's reading.

    `intervals` says what came before each row: 1 for a gap, then the two arguments of `bridge`, or NaN.
    """
    count, cell, screen = len(readings), observer._cell, observer._screen
    observed = Observed(np.full((count, len(NUMBERS) + 1), np.nan))
    in_um, is_used = readings.copy(), measurand is cell.measurand
    in_um[:, 4] /= cell.reading_per_um
    plain = screen.plain_rows(in_um) & (intervals[:, 0] != 1) & np.isnan(intervals[:, 1])
    plain[1:] &= (np.diff(readings[:, 0]) >= 0) & (np.diff(readings[:, 0]) <= observer._gap_s)
    plain[np.isnan(readings[:, 4]).argmin()] = False  # `step` looks at the kind of the first reading
    in_um[:, 4] = in_um[:, 4] if is_used and cell.swells else np.nan
    ends = np.r_[np.flatnonzero(~plain), count]
    row, health = 0, None
    while row < count:
        done, estimate = 0, None
        if plain[row] and observer._model_time_s == readings[row - 1, 0] and not screen.has_doubts:
            end = ends[ends.searchsorted(row)]
            done, estimate = _follow(observer, in_um[row - 1 : end], observed, row)
        row += done
        if done and not estimate:
            continue
        estimate = estimate or step_row(observer, readings[row].tolist(), intervals[row].tolist(), measurand)
        observed.numbers[row] = *_numbers_of(estimate), QUALITIES.index(estimate.quality)
        if (latest := observer._health_in_um()) is not health and latest != health:
            health = latest
            observed.healths.append((row, observer.health))
        observed.events += ((row, event) for event in observer.take_events())
        row += 1
    return observed


def _follow(observer: Observer, readings: Array, observed: Observed, row: int) -> tuple[int, Estimate | None]:
    cell, results = observer._cell, observed.numbers[row:]
    done, estimate = observer._follow(readings, results)
    for what in () if cell.measurand is THICKNESS else IN_GAUGE_UNIT:
        given, wanted = (NUMBERS.index(own.field_of(what)) for own in (THICKNESS, cell.measurand))
        results[:done, wanted], results[:done, given] = cell.reading_per_um * results[:done, given], np.nan
    return done, estimate and observer._in_gauge_unit(estimate)


def step_row(observer: Any, readings: list[float], interval: list[float], measurand: Measurand) -> Estimate:
    """For any observer that has `step`, `mark_gap` and `bridge`."""
    (is_gap, bridged_s, mean_a), values = interval, known(readings)
    if is_gap == 1:
        observer.mark_gap()
    if bridged_s > 0:
        observer.bridge(bridged_s, None if math.isnan(mean_a) else mean_a)
    return observer.step(Sample(*values[:4], **{measurand.field: values[4]}))
