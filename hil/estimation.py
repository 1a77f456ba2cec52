"""The work of a channel's observer thread."""

from collections.abc import Sequence

from estimator import Estimate, Event, Health, Observer
from hil.control.charge_limit import ChargeLimit, PlatingWatch
from hil.reports import Measurement, Report


class Estimation:
    """After a `failure` it reports that nothing is known, so that the readings still get through."""

    def __init__(self, observer: Observer, charge_limit: ChargeLimit | None = None) -> None:
        self.observer, self._charge_limit, self._plating = observer, charge_limit, PlatingWatch()
        self.failure: Exception | None = None

    def observe(self, channel: str, batch: Sequence[Measurement]) -> list[tuple[Report, list[Event]]]:
        results: list[tuple[Report, list[Event]]] = []
        try:
            for measurement in () if self.failure else batch:
                results.append(self._step(channel, measurement))
        except Exception as error:
            self.failure = error
        unknown = Estimate("degraded"), Health(), self.observer.readings_set_aside
        return results + [(Report(channel, rest, *unknown), []) for rest in batch[len(results) :]]

    def _step(self, channel: str, measurement: Measurement) -> tuple[Report, list[Event]]:
        observer = self.observer
        estimate = observer.step(measurement.sample)
        limit_a = self._charge_limit(observer, estimate) if self._charge_limit else None
        report = Report(channel, measurement, estimate, observer.health, observer.readings_set_aside, limit_a)
        return report, observer.take_events() + self._plating.events(estimate)
