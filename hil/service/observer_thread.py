"""The work of a channel's observer thread."""

import math
import time
import zlib
from collections.abc import Iterable, Sequence

from estimator import Estimate, Event, Health, Observer
from estimator.observers.snapshot import snapshot_of
from hil.control.charge_limit import ChargeLimit
from hil.core.messages import Backlog, Estimated, Measurement, Report
from hil.core.own_observer import OwnObserver
from hil.core.watches import HealthWatch, PlatingWatch
from hil.service.catching_up import estimated

_SNAPSHOT_EVERY_SAMPLES = 3000
_LONGEST_OWN_LEARNING_S = 60.0

Result = tuple[Report, list[Event]]


class Estimation:
    """After a `failure` it reports that nothing is known, so that the readings still get through."""

    def __init__(
        self,
        channel: str,
        observer: Observer | OwnObserver,
        charge_limit: ChargeLimit | None = None,
        *,
        recorded: bool = False,
        may_lag_s: float = math.inf,
    ) -> None:
        self._channel, self._observer, self._charge_limit = channel, observer, charge_limit
        self.own, self.may_lag_s = observer if isinstance(observer, OwnObserver) else None, may_lag_s
        self._plating, self._health = PlatingWatch(), HealthWatch()
        # Channels take their snapshots at different samples.
        self._snapshot_phase = (
            zlib.crc32(channel.encode()) % _SNAPSHOT_EVERY_SAMPLES if recorded and not self.own else None
        )
        self.failure: Exception | None = None

    def learn(self, samples_to_relearn: Iterable[Measurement], reported_seq: int) -> list[Result]:
        """From a recording. Gives the results of the samples that an earlier start had not got to."""
        results, give_up_s = [], time.monotonic() + _LONGEST_OWN_LEARNING_S
        try:
            for measurement in samples_to_relearn:
                if self.own and (self.own.is_hurried or time.monotonic() > give_up_s):
                    self.own.pass_over()
                    break
                if measurement.seq > reported_seq:
                    results.append(self._result(measurement))
                else:
                    self._plating.events(self._step(measurement))
                    if self.own and self.own.has_fallen_behind:
                        break  # with its warning unread, so that the next report brings it
                    self._observer.take_events()
        except Exception as error:
            self.failure = error
        return results

    def observe(self, batch: Sequence[Measurement]) -> list[Result]:
        results: list[Result] = []
        if self.own:
            self.own.deadline_s = math.inf  # the history is over
        try:
            for measurement in () if self.failure else batch:
                if self.own and time.time() - measurement.unix_time_s > self.may_lag_s:
                    report = self._report(measurement, self.own.pass_over(), self.own.health)
                    results.append((report, self.own.take_events()))
                else:
                    results.append(self._result(measurement))
        except Exception as error:
            self.failure = error
        for measurement in batch[len(results) :]:
            results.append((self._report(measurement, Estimate("degraded"), Health()), []))
        return results

    def catch_up(self, backlog: Backlog) -> Estimated | None:
        # The recording waits for each block. After one that took too long, the rest are passed over.
        if self.own and self.own.deadline_s > (now_s := time.monotonic()):
            self.own.deadline_s = now_s + self.may_lag_s
        try:
            return None if self.failure else estimated(backlog, self._observer, self._plating)
        except Exception as error:
            self.failure = error
            return None
        finally:
            if self.own and self.own.deadline_s > time.monotonic():
                self.own.deadline_s = math.inf

    def _step(self, measurement: Measurement) -> Estimate:
        if measurement.resumed:
            self._observer.mark_gap()
        if measurement.bridge:
            self._observer.bridge(*measurement.bridge)
        return self._observer.step(measurement.sample)

    def _result(self, measurement: Measurement) -> Result:
        observer, estimate = self._observer, self._step(measurement)
        report = self._report(measurement, estimate, observer.health)
        if estimate.quality != "mismatch":
            report.doubted_probe_c, report.feared_c = observer.doubted_probe_c, observer.feared_c
        if self._charge_limit and isinstance(observer, Observer):
            report.charge_limit_a = self._charge_limit(observer, measurement.sample, estimate)
        if measurement.seq % _SNAPSHOT_EVERY_SAMPLES == self._snapshot_phase:
            report.snapshot = snapshot_of(observer)
        return report, observer.take_events() + self._plating.events(estimate)

    def _report(self, measurement: Measurement, estimate: Estimate, health: Health) -> Report:
        is_new = self._health.is_new(measurement.time_s, health, estimate)
        set_aside = self._observer.readings_set_aside
        return Report(self._channel, measurement, estimate, self._health.health, set_aside, None, is_new)
