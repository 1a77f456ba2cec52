"""Turns reports and notices into the messages of each topic."""

import time
from collections.abc import Mapping
from dataclasses import asdict

from pydantic_core import to_json

from estimator import Event
from hil.core.fields import UNITS, estimate_fields, health_fields, sample_fields
from hil.core.messages import Measurement, Notice, Report
from hil.mqtt.outbox import Message, Parcel

SCHEMA_VERSION = 1


def message(subtopic: str, payload: Mapping[str, object], *, retain: bool = False) -> Message:
    return Message(subtopic, to_json(payload, inf_nan_mode="null"), retain)


def description_message(channel: str, instance: str, description: Mapping[str, object]) -> Message:
    units = {f"unit_{name}": unit for name, unit in UNITS.items()}
    payload = {"unix_time_s": time.time(), "time_s": 0.0, "schema": SCHEMA_VERSION, "instance": instance}
    return message(f"{channel}/description", {**payload, **description, **units}, retain=True)


def health_message(report: Report) -> Message:
    payload = _stamp(report.measurement) | health_fields(report.health)
    payload["readings_set_aside"] = report.readings_set_aside
    payload["quality"] = report.estimate.quality
    return message(f"{report.channel}/health", payload, retain=True)


def latest_message(report: Report) -> Message:
    payload = _stamp(report.measurement) | {"seq": report.measurement.seq}
    payload |= sample_fields(report.measurement.sample) | estimate_fields(report.estimate)
    return message(f"{report.channel}/latest", payload | health_fields(report.health), retain=True)


def report_parcel(report: Report) -> Parcel:
    channel, measurement = report.channel, report.measurement
    numbered = _stamp(measurement) | {"seq": measurement.seq}
    estimate = numbered | estimate_fields(report.estimate)
    estimate["charge_limit_a"] = report.charge_limit_a
    messages = [
        message(f"{channel}/sample", numbered | sample_fields(measurement.sample)),
        message(f"{channel}/estimate", estimate),
    ]
    if measurement.truth is not None:
        messages.append(message(f"{channel}/truth", {**numbered, **measurement.truth}))
    if report.health_is_new:
        messages.append(health_message(report))
    return Parcel((channel, "samples"), measurement.seq, messages)


def notice_parcel(notice: Notice) -> Parcel:
    payload = _stamp(notice) | asdict(notice.content)
    if isinstance(notice.content, Event):
        sent = message(f"{notice.channel}/event", payload | {"event_seq": notice.seq})
    else:
        sent = message(f"{notice.channel}/control", payload, retain=True)
    return Parcel((notice.channel, "events"), notice.seq, [sent])


def _stamp(moment: Measurement | Notice) -> dict[str, object]:
    return {"unix_time_s": moment.unix_time_s, "time_s": moment.time_s}
