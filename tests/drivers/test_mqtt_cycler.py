"""Samples that another program publishes."""

import json

import pytest

from drivers.catalogue import build_stream
from drivers.cyclers import mqtt
from drivers.streams import Wiring
from hil.config.bench import ChannelSettings, checked
from hil.core.errors import InputError


def cycler(gauge=None, **keys):
    tables = {"cycler": {"driver": "mqtt", "topic": "lab/7", **keys}, "thermocouple": {"driver": "aux"}}
    settings = checked(ChannelSettings, tables | ({"gauge": gauge} if gauge else {}), "")
    return build_stream(settings.cycler, Wiring(settings.gauge, settings.thermocouple))


def send(source, **fields):
    source.on_message(json.dumps({"current_a": 1, "voltage_v": 3.7} | fields).encode(), False)


async def test_malformed_repeated_and_late_messages_are_counted_and_left_out():
    source = cycler({"driver": "aux", "input": "lvdt", "um_per_v": 10}, fields={"current_a": "amps"})
    for time_s in (5, 5, 6, 4, 1.7e12, 7):
        send(source, time_s=time_s, amps=2, lvdt=0.5, temperature_c=None)
    for wrong in ({}, {"amps": "2"}, {"amps": True}, {"amps": float("nan")}, {"amps": 10**400}):
        send(source, time_s=8, **wrong)
    send(source, amps=2)
    for payload in (b"\xff", b"[1]", b"[" * 60_000, b" " * 70_000):
        source.on_message(payload, False)
    source.on_message(b'{"time_s": 9, "amps": 2, "voltage_v": 3.7}', True)
    batch = await source.take()
    assert [row[:5] for row in batch.rows] == [(time_s, 2, 3.7, None, 5) for time_s in (5, 6, 7)]
    assert "1 repeated, 1 late, 11 malformed, 1 retained" in batch.remarks[0].message


async def test_its_time_is_the_unix_time_or_else_the_arrival_and_goes_on_after_a_restart():
    first, second, untimed = cycler(), cycler(), cycler()
    for unix_time_s in (1.7e9, 1.7e9 + 2):
        send(first, unix_time_s=unix_time_s)
        send(untimed)
    second.go_on_from((await first.take()).place)
    for unix_time_s in (1.7e9 + 2, 1.7e9 + 90_000, 1.7e9 + 90_001):
        send(second, unix_time_s=unix_time_s)
    assert [row[0] for row in (await second.take()).rows] == [90_000, 90_001]
    earlier_s, later_s = (row[0] for row in (await untimed.take()).rows)
    assert 0 == earlier_s < later_s < 1


async def test_a_flood_takes_bounded_memory(monkeypatch):
    monkeypatch.setattr(mqtt, "_MOST_WAITING", 100)
    source = cycler()
    for time_s in range(400):
        send(source, time_s=time_s)
    batch = await source.take()
    assert (len(batch.rows), "300 too many" in batch.remarks[0].message) == (100, True)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"cycler": {"driver": "mqtt", "topic": "lab/#"}}, "no \\+ or #"),
        ({"cycler": {"driver": "mqtt", "topic": "a", "fields": {"amps": "current_a"}}}, "fields.amps"),
        ({"cycler": {"driver": "mqtt", "topic": "a"}, "limits": {"stop_cycler": True}}, "needs one of these"),
    ],
)
def test_it_takes_one_topic_and_drives_nothing(tables, cause):
    with pytest.raises(InputError, match=cause):
        checked(ChannelSettings, tables, "")
