"""Takes the samples that another program publishes. The service hands it each message of its topic."""

import asyncio
import json
import math
import time
from collections import Counter
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from drivers.gauge_units import FIELDS, measured_in
from drivers.logs.reader import FullRow
from drivers.logs.timing.intervals import Intervals
from drivers.sensors.auxiliary import AuxGaugeSettings, AuxSettings
from drivers.settings import Settings
from drivers.streams import Batch, Remark, Stream, Wiring

_Name = Literal[
    "time_s",
    "unix_time_s",
    "current_a",
    "voltage_v",
    "temperature_c",
    "expansion_um",
    "force_n",
    "pressure_pa",
]
_LARGEST_BYTES = 65_536
_MOST_WAITING, _MOST_ROWS = 50_000, 500
_WAIT_S = 0.2
_LEAP_S = 86_400.0
_TELL_EVERY_S = (1.0, 600.0)


def _one_topic(topic: str) -> str:
    if not topic.isprintable() or set(topic) & set("+#"):
        raise ValueError("should be one cell's topic, with no + or #")
    return topic


class MqttCyclerSettings(Settings):
    topic: Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_one_topic)]
    fields: dict[_Name, str] = Field(default_factory=dict)
    timeout_s: Annotated[float, Field(ge=0.01, le=86_400)] = 30.0


class _LeftOutError(Exception):
    """Its arguments are the kind, and what was wrong."""


class MqttCycler(Stream):
    def __init__(self, settings: MqttCyclerSettings, wiring: Wiring) -> None:
        self.topic, self.timeout_s, self._fields = settings.topic, settings.timeout_s, settings.fields
        self._measures = wiring.measures
        self.cure = f"is published on {self.topic!r}, or raise timeout_s"
        self._inputs = [
            self._input("temperature_c", wiring.thermocouple),
            self._input(FIELDS[self._measures], wiring.gauge),
        ]
        self._gauge_factor = _factor_of(wiring.gauge) if isinstance(wiring.gauge, AuxGaugeSettings) else 1.0
        self._intervals = Intervals(None, None, Counter(), wiring.gap_s)
        self._clock: str | None = None  # the first message decides
        self._origin_s, self._last_s, self._taken_s = 0.0, -math.inf, -math.inf
        self._leap: list[Any] | None = None
        self._rows: list[list[Any]] = []
        self._has_come = asyncio.Event()
        self._left_out, self._latest_fault = Counter[str](), ""
        self._told, self._tell_at_s, self._tell_every_s = 0, 0.0, _TELL_EVERY_S[0]

    def go_on_from(self, place: dict[str, Any]) -> None:
        if place:
            self._clock, self._origin_s, self._last_s = place["clock"], place["origin_s"], place["last_s"]
            self._taken_s = self._last_s

    def on_message(self, payload: bytes, retained: bool) -> None:
        try:
            if retained:
                raise _LeftOutError("retained", "the broker had kept it, so it may be old")
            if len(self._rows) >= _MOST_WAITING:
                raise _LeftOutError("too many", f"{_MOST_WAITING} were waiting already")
            self._add(self._row_in(payload))
        except _LeftOutError as error:
            self._leave_out(*error.args)

    async def take(self) -> Batch:
        if not self._rows:
            self._has_come.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._has_come.wait(), _WAIT_S)
        taken, self._rows = self._rows[:_MOST_ROWS], self._rows[_MOST_ROWS:]
        rows: list[FullRow] = []
        for time_s, amps, volts, celsius, gauge in taken:
            bridge = None if amps is None else self._intervals.bridge_to((time_s, amps, volts, []))
            rows.append((time_s, amps, volts, celsius, gauge and gauge * self._gauge_factor, None, bridge))
            self._taken_s = time_s
        place = {"clock": self._clock, "origin_s": self._origin_s, "last_s": self._taken_s}
        return Batch(
            rows, place if self._taken_s > -math.inf else {}, self._measures, remarks=self._remarks()
        )

    def _input(self, name: Any, table: object) -> str | None:
        if not isinstance(table, AuxSettings | AuxGaugeSettings):
            return None
        if isinstance(table.input, int):
            raise ValueError("for this cycler, an input is the name of a field in the message")
        return table.input or self._fields.get(name, name)

    def _row_in(self, payload: bytes) -> list[Any]:
        try:
            message = json.loads(payload) if len(payload) <= _LARGEST_BYTES else None
        except (ValueError, RecursionError):
            message = None
        if not isinstance(message, dict):
            raise _LeftOutError("malformed", f"it is no JSON object of up to {_LARGEST_BYTES} bytes")
        needed = [self._fields.get(name, name) for name in ("current_a", "voltage_v")]
        for key in needed:
            if key not in message:
                raise _LeftOutError("malformed", f"it has no {key!r}; see the cycler's fields")
        readings = [_number(message, key) for key in (*needed, *self._inputs)]
        return [self._time_in(message), *readings]

    def _time_in(self, message: dict[str, Any]) -> float:
        names: tuple[_Name, ...] = ("time_s", "unix_time_s")
        keys = [
            self._fields.get(name, name) for name in sorted(names, key=lambda name: name not in self._fields)
        ]
        clock = self._clock or next((key for key in keys if message.get(key) is not None), "arrival")
        if (time_s := time.time() if clock == "arrival" else _number(message, clock)) is None:
            raise _LeftOutError("malformed", f"it has no {clock!r}, which the first one had")
        if self._clock is None:
            self._clock, self._origin_s = (
                clock,
                0.0 if clock == self._fields.get("time_s", "time_s") else time_s,
            )
        if clock == "arrival" and time_s - self._origin_s <= self._last_s:  # a coarse clock, or one set back
            self._origin_s = time_s - self._last_s - 1e-4
        return round(time_s - self._origin_s, 6) if self._origin_s else time_s

    def _add(self, row: list[Any]) -> None:
        """One wrong time far ahead would make all later ones late, so a leap waits for the next message."""
        if row[0] == self._last_s or (self._leap and row[0] == self._leap[0]):
            raise _LeftOutError("repeated", f"its time, {row[0]:.10g} s, had come before")
        if row[0] < self._last_s:
            cure = "if its sender has begun another test, start the channel with --new-cell"
            raise _LeftOutError("late", f"its time, {row[0]:.10g} s, is before {self._last_s:.10g} s; {cure}")
        leap, self._leap = self._leap, None
        if leap and row[0] > leap[0]:
            self._rows.append(leap)
            self._last_s = leap[0]
        elif leap:
            self._leave_out("malformed", f"its time, {leap[0]:.10g} s, leapt ahead")
        if self._last_s + _LEAP_S < row[0] and self._last_s > -math.inf:
            self._leap = row
            return
        self._rows.append(row)
        self._last_s = row[0]
        self._has_come.set()

    def _leave_out(self, kind: str, fault: str) -> None:
        self._left_out[kind] += 1
        self._latest_fault = fault

    def _remarks(self) -> list[Remark]:
        """Ever more seldom, while it goes on."""
        now_s, count = time.monotonic(), self._left_out.total()
        if now_s > self._tell_at_s + _TELL_EVERY_S[1]:
            self._tell_every_s = _TELL_EVERY_S[0]
        if count == self._told or now_s < self._tell_at_s:
            return []
        self._told, self._tell_at_s = count, now_s + self._tell_every_s
        self._tell_every_s = min(2 * self._tell_every_s, _TELL_EVERY_S[1])
        counts = ", ".join(f"{number} {kind}" for kind, number in self._left_out.items())
        message = f"messages left out since the start: {counts}. Of the latest, {self._latest_fault}"
        return [Remark("warning", "messages_left_out", message)]


def _number(message: dict[str, Any], key: str | None) -> float | None:
    if key is None or (value := message.get(key)) is None:
        return None
    if type(value) not in (int, float) or not -1e15 < value < 1e15:
        raise _LeftOutError("malformed", f"its {key!r} is no number that can be used")
    return float(value)


def _factor_of(gauge: AuxGaugeSettings) -> float:
    found = measured_in(gauge.unit or "")
    return gauge.per_v or (found[1] if found else 1.0)
