"""Follows the text file that a cycler's own software is writing."""

import asyncio
from typing import Annotated, Self

from pydantic import Field, model_validator

from drivers.interfaces import CyclerReading, InstrumentError
from drivers.links.pool import Links
from drivers.logs.follower import Follower, NewRow
from drivers.logs.options import LogOptions, by_quantity, units_by_quantity
from drivers.logs.reader import LogError
from drivers.sensors.auxiliary import CyclerWithInputs
from drivers.settings import ConfigPath, Settings

_POLL_S = 0.05


class LogfileSettings(Settings):
    path: ConfigPath
    timeout_s: Annotated[float, Field(ge=0.01, le=3600)] = 30.0
    columns: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        self.log_options()
        return self

    def log_options(self) -> LogOptions:
        return LogOptions(
            by_quantity(self.columns), units_by_quantity(self.units), spelling='{option}s.{name} = "{value}"'
        )


class Logfile(CyclerWithInputs):
    sets_own_pace, gauge_input_types = True, (int, str)

    def __init__(self, settings: LogfileSettings, links: Links) -> None:
        self._settings, self._follower = settings, Follower(settings.path, settings.log_options())
        self._looking = asyncio.Lock()
        # The cycler and its inputs are read apart, and each gets every newest row once.
        self._unread: dict[str, NewRow | None] = dict.fromkeys(("cycler", "thermocouple", "gauge"))

    async def identify(self) -> str:
        await self._look()
        return f"the log {self._settings.path}"

    async def read(self) -> CyclerReading:
        row = (await self._next_row("cycler")).row
        if row.current_a is None or row.voltage_v is None:
            raise InstrumentError("the newest row has no current or no voltage")
        return CyclerReading(row.current_a, row.voltage_v)

    async def read_input_c(self, which: int | str) -> float:
        row = (await self._next_row("thermocouple")).row
        if which != 1 or row.temperature_c is None:
            raise InstrumentError(
                f"the newest row has no temperature for input {which}; a log has only input 1"
            )
        return row.temperature_c

    async def read_gauge_input(self, which: int | str) -> tuple[float, str]:
        if isinstance(which, int) and which != 1:
            raise InstrumentError("a log's gauge is input 1, or else the header of a column")
        try:
            return (await self._next_row("gauge")).gauge_reading(None if which == 1 else str(which))
        except LogError as error:
            raise InstrumentError(str(error)) from error

    async def _next_row(self, reader: str) -> NewRow:
        loop = asyncio.get_running_loop()
        give_up_s = loop.time() + self._settings.timeout_s
        while True:
            await self._look()
            if row := self._unread[reader]:
                self._unread[reader] = None
                return row
            if loop.time() > give_up_s:
                raise InstrumentError(
                    f"no new row in {self._settings.path} for {self._settings.timeout_s:g} s: check that the "
                    "test runs and is exported as it goes, or raise timeout_s"
                )
            await asyncio.sleep(_POLL_S)

    async def _look(self) -> None:
        async with self._looking:
            try:
                row = await asyncio.to_thread(self._follower.newest_row)  # a network share can stall
            except LogError as error:
                raise InstrumentError(str(error)) from error
            if row:
                self._unread = dict.fromkeys(self._unread, row)
