"""Keeps each channel's retained `reason` and `latest` up to date, for whoever subscribes later."""

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from estimator import Event
from hil.core.fields import estimate_fields, sample_fields
from hil.core.messages import Listener, Notice, Report
from hil.mqtt.encoding import latest_message, message
from hil.mqtt.outbox import Message
from hil.mqtt.reasons import Explanation, Reasons


@dataclass
class _Known:
    reasons: Reasons
    report: Report | None
    time_s: float = 0.0
    control: dict[str, Any] = field(default_factory=dict)
    said: Explanation | None = None


class Explainer(Listener):
    def __init__(self, retain: Callable[[Message], None]) -> None:
        self._retain = retain
        self._channels: dict[str, _Known] = {}

    def begin(
        self,
        name: str,
        description: Mapping[str, Any],
        lasting: Mapping[str, str] | None = None,
        last: Report | None = None,
    ) -> None:
        """A test that goes on has what `lasting` gave before, and its last report."""
        time_s = last.measurement.time_s if last else 0.0
        self._channels[name] = _Known(Reasons(description, lasting), last, time_s)
        self._explain(name)
        self.keep_latest(name)

    def lasting(self, name: str) -> dict[str, str]:
        return dict(self._channels[name].reasons.lasting)

    def explanation(self, name: str) -> Explanation:
        known = self._channels[name]
        report = known.report
        latest = sample_fields(report.measurement.sample) | estimate_fields(report.estimate) if report else {}
        return known.reasons.explanation(known.control, latest)

    def on_report(self, report: Report) -> None:
        known = self._channels[report.channel]
        known.report, known.time_s = report, report.measurement.time_s
        self._explain(report.channel)
        if report.health_is_new:
            self.keep_latest(report.channel)

    def on_notice(self, notice: Notice) -> None:
        known = self._channels[notice.channel]
        known.time_s = notice.time_s
        if isinstance(notice.content, Event):
            known.reasons.hear(notice.content, notice.time_s)
        else:
            known.control = asdict(notice.content)
        self._explain(notice.channel)

    def keep_latest(self, name: str) -> None:
        if report := self._channels[name].report:
            self._retain(latest_message(report))

    def _explain(self, name: str) -> None:
        known = self._channels[name]
        if (explanation := self.explanation(name)) != known.said:
            known.said = explanation
            stamp = {"unix_time_s": time.time(), "time_s": known.time_s}
            self._retain(message(f"{name}/reason", stamp | explanation, retain=True))
