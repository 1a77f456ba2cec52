"""Turns reports into the messages of each topic."""

import time
from collections.abc import Mapping
from dataclasses import asdict

from estimator import Event
from hil.fields import ESTIMATE_FIELDS, HEALTH_FIELDS, SAMPLE_FIELDS, UNITS
from hil.mqtt.publisher import Publisher
from hil.reports import Listener, Notice, Report

SCHEMA_VERSION = 1
_HEALTH_EVERY_S = 60.0


class Messenger(Listener):
    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self._health_due_s: dict[str, float] = {}
        self._latest: dict[str, Report] = {}

    def describe(self, channel: str, description: Mapping[str, object]) -> None:
        units = {f"unit_{name}": unit for name, unit in UNITS.items()}
        payload = {
            "unix_time_s": time.time(),
            "time_s": 0.0,
            "schema": SCHEMA_VERSION,
            **description,
            **units,
        }
        self._publisher.send(f"{channel}/description", payload, retain=True)

    def on_report(self, report: Report) -> None:
        send, channel, measurement = self._publisher.send, report.channel, report.measurement
        numbered = _stamp(report) | {"seq": measurement.seq}
        send(f"{channel}/sample", numbered | _values(measurement.sample, SAMPLE_FIELDS))
        send(
            f"{channel}/estimate",
            numbered | _values(report.estimate, ESTIMATE_FIELDS) | {"charge_limit_a": report.charge_limit_a},
        )
        if measurement.truth is not None:
            send(f"{channel}/truth", {**numbered, **measurement.truth})
        self._latest[channel] = report
        if measurement.time_s >= self._health_due_s.get(channel, 0.0):
            self._health_due_s[channel] = measurement.time_s + _HEALTH_EVERY_S
            self._send_health(report)

    def on_notice(self, notice: Notice) -> None:
        payload = {"unix_time_s": notice.unix_time_s, "time_s": notice.time_s, **asdict(notice.content)}
        is_event = isinstance(notice.content, Event)
        self._publisher.send(
            f"{notice.channel}/{'event' if is_event else 'control'}", payload, retain=not is_event
        )

    def finish(self) -> None:
        """Leave each channel's final health on the broker."""
        for report in self._latest.values():
            self._send_health(report)

    def _send_health(self, report: Report) -> None:
        payload = _stamp(report) | _values(report.health, HEALTH_FIELDS)
        payload["readings_set_aside"] = report.readings_set_aside
        self._publisher.send(f"{report.channel}/health", payload, retain=True)


def _stamp(report: Report) -> dict[str, object]:
    return {"unix_time_s": report.measurement.unix_time_s, "time_s": report.measurement.time_s}


def _values(source: object, names: tuple[str, ...]) -> dict[str, object]:
    return {name: getattr(source, name) for name in names}
