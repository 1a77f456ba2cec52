"""Follows the text file that a cycler's own software is writing."""

import asyncio
import time
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.gauge_units import FIELDS
from drivers.logs.choices import LogChoices
from drivers.logs.files.containers import is_still_empty
from drivers.logs.follower import Follower, Place
from drivers.logs.options import LogError, short_name
from drivers.logs.reader import Log
from drivers.logs.text.units import unit_in
from drivers.sensors.auxiliary import AuxGaugeSettings, AuxSettings
from drivers.settings import ConfigPath, Settings
from drivers.streams import Batch, Remark, Stream, Wiring

_POLL_S = 0.1
_SPELLING = '{option}s.{name} = "{value}" (or --{option} {name}={value})'
_MOST_ROWS, _MOST_ROWS_OF_HISTORY = 500, 10_000
_USUAL_TIMEOUT_S, _TIMES_USUAL_WAIT, _LONGEST_USUAL_WAIT_S = 30.0, 3, 3600.0


class LogfileSettings(Settings):
    path: ConfigPath
    timeout_s: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    positive: Literal["charge", "discharge"] | None = None
    gauge_path: ConfigPath | None = None
    gauge_offset_s: float | None = None
    gauge_scale: float | None = None

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        if self.gauge_scale == 0:
            raise ValueError("gauge_scale = 0 would erase the readings")
        self.choices().opening("expansion_um")
        return self

    def choices(self) -> LogChoices:
        # The role's own key for the sign must not be undone by the reader's.
        positive = self.positive or ("charge" if getattr(self, "current_sign", 1) < 0 else None)
        return LogChoices(
            self.columns, self.units, positive, self.gauge_path, self.gauge_offset_s, self.gauge_scale
        )


class Logfile(Stream):
    def __init__(self, settings: LogfileSettings, wiring: Wiring) -> None:
        self._settings, self._wiring = settings, wiring
        self._measures = wiring.measures
        choices = _with_inputs(replace(settings.choices(), gap_s=wiring.gap_s), wiring)
        options, gauge = choices.opening(FIELDS[self._measures], spelling=_SPELLING, is_growing=True)
        self._follower = Follower(settings.path, options, gauge)
        self._is_history, self._pause_s = True, 0.0
        self.cure = f"is exported to {settings.path} as it goes"
        self._said = set[str]()
        self._row_s, self._longest_wait_s = time.monotonic(), 0.0
        self.timeout_s = settings.timeout_s or _USUAL_TIMEOUT_S

    def go_on_from(self, place: dict[str, Any]) -> None:
        self._follower.place, self._is_history = Place(place), place.get("is_history", True)

    async def take(self) -> Batch:
        await asyncio.sleep(self._pause_s)
        return await asyncio.to_thread(self._take)  # a network share can stall

    def _take(self) -> Batch:
        follower, is_history, problem = self._follower, self._is_history, None
        most, began_s = _MOST_ROWS_OF_HISTORY if is_history else _MOST_ROWS, time.monotonic()
        try:
            rows = follower.read(most)
        except LogError as error:
            rows, problem = [], str(error)
        # A large file that fails far down must not be read again without rest.
        log, spent_s = follower.log, time.monotonic() - began_s
        self._pause_s = 0.0 if len(rows) == most else max(_POLL_S, 5 * spent_s * bool(problem))
        if (log and log.tail.has_caught_up) or (
            problem and not follower.place.count and is_still_empty(self._settings.path)
        ):
            self._is_history = False
        place = follower.place.stored() | {"is_history": self._is_history}
        if not (log and rows):
            return Batch(rows, place, self._measures, is_history, problem=problem)
        self._learn_its_pace(log)
        self._measures = log.measures if "expansion_um" in log.columns else self._measures
        return Batch(rows, place, self._measures, is_history, self._remarks(log))

    def _learn_its_pace(self, log: Log) -> None:
        """Some cyclers log a rest once in minutes, and some write their rows in bursts."""
        now_s = time.monotonic()
        if now_s - self._row_s < _LONGEST_USUAL_WAIT_S:
            self._longest_wait_s = max(self._longest_wait_s, now_s - self._row_s)
        usual_s, self._row_s = max(self._longest_wait_s, log.intervals.longest_usual_s), now_s
        self.timeout_s = self._settings.timeout_s or max(_USUAL_TIMEOUT_S, _TIMES_USUAL_WAIT * usual_s)

    def _remarks(self, log: Log) -> list[Remark]:
        """Each once."""
        used = ", ".join(dict.fromkeys(column.header for column in log.columns.values()))
        wanted = {"temperature_c": self._wiring.thermocouple, "expansion_um": self._wiring.gauge}
        absent = [
            short_name(quantity)
            for quantity, table in wanted.items()
            if table and quantity not in log.columns
        ]
        remarks = [
            Remark("info", "sensor_found", f"cycler: the log {self._settings.path}, with the columns {used}"),
            *(Remark("info", "log_repaired", f"the log is read with {repair}") for repair in log.repairs),
            *(Remark("info", "log_repaired", note) for note in log.notes),
            *(Remark("warning", "log_doubted", doubt) for doubt in log.doubts_of_columns),
            *(Remark("warning", "log_doubted", f"the log has no readings of {name}") for name in absent),
        ]
        new = [remark for remark in remarks if remark.message not in self._said]
        self._said.update(remark.message for remark in new)
        return new


def _with_inputs(choices: LogChoices, wiring: Wiring) -> LogChoices:
    """A sensor is read from the log only if its driver is aux."""
    columns, gauge = dict(choices.columns), wiring.gauge
    if isinstance(wiring.thermocouple, AuxSettings) and wiring.thermocouple.input not in (None, 1):
        raise ValueError("a log's temperature is input 1; to choose its column, give columns.temperature")
    if not wiring.thermocouple:
        columns["temperature"] = "none"
    if not isinstance(gauge, AuxGaugeSettings):
        if choices.gauge:
            raise ValueError('gauge_path needs gauge.driver = "aux"')
        kept = {
            name: header for name, header in columns.items() if name not in map(short_name, FIELDS.values())
        }
        return replace(choices, columns=kept | {"expansion": "none"})
    if isinstance(gauge.input, int) and gauge.input != 1:
        raise ValueError("a log's gauge is input 1, or else the header of a column")
    name, units = short_name(FIELDS[gauge.measures]), dict(choices.units)
    if isinstance(gauge.input, str):
        columns[name] = gauge.input
    if gauge.unit:
        units[name] = gauge.unit
    per_count = gauge.per_v and gauge.per_v * (1e-3 if unit_in(str(gauge.input), "voltage_v") == "mV" else 1)
    return replace(choices, columns=columns, units=units, gauge_scale=per_count or choices.gauge_scale)
