"""Gives a user's own observer, which needs only `step`, the manners of ours."""

import math
import queue
import threading
import time
import traceback
from collections.abc import Mapping
from concurrent.futures import Future, wait
from dataclasses import fields
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from estimator import Estimate, Event, Health, Observer, Sample
from estimator.compiled import Array
from estimator.measurands import Measurand
from estimator.observers.messages import NUMBERS, QUALITIES
from estimator.observers.tables import Observed, observe, step_row
from hil.core.errors import RunError
from hil.core.fields import HEALTH_FIELDS

UNKNOWN = Estimate("degraded")
_LOOK_EVERY_S = 0.1


class OwnObserver:
    """With a `patience_s`, it waits no longer for a step, and passes samples over until that has ended."""

    doubted_probe_c = feared_c = None
    readings_set_aside = 0

    def __init__(self, name: str, own: Any) -> None:
        self.name, self._own, self.health = name, own, Health()
        self.patience_s: float | None = None
        self.is_hurried = False
        """Once it is, nothing more is estimated."""
        self.deadline_s = math.inf
        """Past this monotonic time, samples are passed over."""
        self._events: list[Event] = []
        self.has_fallen_behind = False
        self._asked = queue.SimpleQueue[tuple[Sample, Future[Any]] | None]()
        self._pending: Future[Any] | None = None

    def step(self, sample: Sample) -> Estimate:
        """RunError if it fails, or gives what is no estimate."""
        if self.is_hurried:
            return UNKNOWN
        if time.monotonic() > self.deadline_s:
            return self.pass_over()
        if self.patience_s is None:
            return self._checked_step(sample)
        if self._pending is None:  # a daemon, as one that hangs must not keep the service from ending
            threading.Thread(target=self._serve, name=self.name, daemon=True).start()
        elif not self._pending.done():
            return self.pass_over()
        elif error := self._pending.exception():
            raise error
        self._pending = Future()
        self._asked.put((sample, self._pending))
        give_up_s = time.monotonic() + self.patience_s
        while not wait([self._pending], _LOOK_EVERY_S).done:  # in pieces, so that a stop need not wait
            if self.is_hurried or time.monotonic() > give_up_s:
                return self.pass_over()
        return self._pending.result()

    def pass_over(self) -> Estimate:
        if not self.has_fallen_behind:
            message = f"{self.name} does not keep up, so some samples get no estimate. All are still recorded"
            self._events.append(Event("warning", "observer_behind", message))
        self.has_fallen_behind = True
        return UNKNOWN

    def close(self) -> None:
        self._asked.put(None)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def expect_gauge(self) -> None:
        if isinstance(self._own, Observer):
            self._own.expect_gauge()

    def mark_gap(self) -> None:
        if isinstance(self._own, Observer):
            self._own.mark_gap()

    def bridge(self, duration_s: float, mean_current_a: float | None = None) -> None:
        if isinstance(self._own, Observer):
            self._own.bridge(duration_s, mean_current_a)

    def _serve(self) -> None:
        for sample, future in iter(self._asked.get, None):
            try:
                future.set_result(self._checked_step(sample))
            except RunError as error:
                future.set_exception(error)

    def _checked_step(self, sample: Sample) -> Estimate:
        try:
            given = self._own.step(sample)
            health = getattr(self._own, "health", None)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(frame.filename).name}, line {frame.lineno}"
            raise RunError(f"{self.name} raised {error!r} at {sample.time_s:g} s, in {where}") from error
        try:
            estimate, told = _understood(given)
        except ValueError as error:
            raise RunError(f"{self.name} at {sample.time_s:g} s: its step {error}") from None
        self.health = told or (health if isinstance(health, Health) else self.health)
        if isinstance(self._own, Observer):
            self._events += self._own.take_events()
        return estimate


def _understood(given: object) -> tuple[Estimate, Health | None]:
    if isinstance(given, Estimate):
        given = {field.name: getattr(given, field.name) for field in fields(given)}
    if not isinstance(given, Mapping):
        raise ValueError(f"gave {type(given).__name__}, and should give an Estimate or a dict")
    values = dict(given)
    if not isinstance(quality := values.pop("quality", "ok"), str) or quality not in QUALITIES:
        raise ValueError(f"gave a quality that is not one of {', '.join(QUALITIES)}")
    for name, value in values.items():
        if name not in NUMBERS and name not in HEALTH_FIELDS:
            raise ValueError(f"gave {str(name)[:80]!r}, which is no field of an estimate or of the health")
        number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if not (number is None or isinstance(number, Real)):
            raise ValueError(f"gave {type(value).__name__} for {name}, which should be a number or None")
        values[name] = float(number) if number is not None and math.isfinite(number) else None
    health = {name: values.pop(name) for name in HEALTH_FIELDS if name in values}
    return Estimate(quality, **values), Health(**health) if health else None


def observe_with(
    observer: Observer | OwnObserver, readings: Array, intervals: Array, measurand: Measurand
) -> Observed:
    """As `observe`, for either kind."""
    if isinstance(observer, Observer):
        return observe(observer, readings, intervals, measurand)
    observed, health = Observed(np.empty((len(readings), len(NUMBERS) + 1))), None
    for row, (values, interval) in enumerate(zip(readings.tolist(), intervals.tolist(), strict=True)):
        estimate = step_row(observer, values, interval, measurand)
        observed.numbers[row] = [
            *(getattr(estimate, name) for name in NUMBERS),
            QUALITIES.index(estimate.quality),
        ]
        if observer.health != health:
            observed.healths.append((row, health := observer.health))
        observed.events += ((row, event) for event in observer.take_events())
    return observed
