"""Keithley 2450, 2460 and 2461 source meters, in their SCPI command set."""

import asyncio
import math
from functools import partial
from typing import Annotated

from pydantic import Field

from drivers.control import OutputOffError, RefusedError, Setpoint, Source, Window
from drivers.cyclers.keithley_source import SWITCH_OFF, Output, is_on
from drivers.interfaces import CyclerReading, InstrumentError
from drivers.links import scpi_syntax as scpi
from drivers.links.link import Dialect
from drivers.links.pool import Links
from drivers.links.port import garbled
from drivers.links.settings import VisaSettings
from drivers.links.wire import Wire

_BUSY_STATES = ("RUNNING", "WAITING", "PAUSED", "ABORTING")
_POLL_S = 0.05
_CURE = f"{scpi.CURE}. If a PC crashed while it was connected, switch the instrument off and on"


class KeithleySettings(VisaSettings):
    buffer: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,30}$")] = "defbuffer1"
    four_wire: bool | None = None


class Keithley(Source):
    def __init__(self, settings: KeithleySettings, links: Links) -> None:
        self._link = links.to(settings.link_port(), settings.timeout_s, Dialect(_greet, _CURE), Keithley)
        self._settings = settings
        self._source = ""
        self._seen: str | None = None  # the newest stored reading
        self._output = Output(settings.four_wire)

    async def identify(self) -> str:
        return await self._link.connect()

    async def read(self) -> CyclerReading:
        return await self._link.talk(Keithley, self._measure)

    async def prepare(self, window: Window, *, take_over: bool) -> None:
        async def converse(wire: Wire) -> None:
            if await _is_busy(wire) or await is_on(wire):
                if not take_over:
                    raise RefusedError("it is in use; switch its output off, or take over with --arm")
                await wire.send(b"ABOR\n")
            await self._output.prepare(window, wire)

        await self._link.talk(window, converse)

    async def apply(self, setpoint: Setpoint) -> None:
        await self._link.talk(setpoint, partial(self._output.apply, setpoint))

    async def switch_off(self) -> None:
        async def converse(wire: Wire) -> None:
            await wire.send(b"ABOR\n")  # a trigger model could switch the output on again
            await self._output.switch_off(wire)

        await self._link.talk(SWITCH_OFF, converse, urgent=True, first_words=SWITCH_OFF.encode())

    async def _measure(self, wire: Wire) -> CyclerReading:
        source = await _source(wire)
        if source != self._source:  # what is stored so far has its volts and amps the other way round
            self._source, self._seen = source, None
        if await _is_busy(wire):
            reply = await self._newly_stored(wire)
        else:
            reply, self._seen = await wire.query('READ? "defbuffer1", SOUR, READ, REL'), None
        fields = reply.split(",")
        if len(fields) != 3:
            raise garbled(reply)
        sourced, measured, _ = map(scpi.number, fields)
        if await scpi.choice(wire, "SOUR:FUNC?", "VOLT", "CURR") != source:
            raise InstrumentError("its source function changed during the reading")
        current_a, voltage_v = (measured, sourced) if source == "VOLT" else (sourced, measured)
        return CyclerReading(scpi.in_range(current_a), scpi.in_range(voltage_v))

    async def _newly_stored(self, wire: Wire) -> str:
        """While a trigger model runs, only it may measure, and FETC? would wait for its end."""
        buffer = self._settings.buffer
        for _ in range(math.ceil(self._settings.timeout_s / _POLL_S)):
            end = round(scpi.in_range(scpi.number(await wire.query(f'TRAC:ACT:END? "{buffer}"'))))
            reply = await wire.query(f'TRAC:DATA? {end}, {end}, "{buffer}", SOUR, READ, REL') if end else ""
            seen, self._seen = self._seen, reply
            if reply and seen not in (None, reply):
                return reply
            await asyncio.sleep(_POLL_S)
        raise InstrumentError(
            f"its trigger model stores no new reading in {buffer}; see buffer and timeout_s"
        )


async def _is_busy(wire: Wire) -> bool:
    return (await wire.query("TRIG:STAT?")).upper().startswith(_BUSY_STATES)


async def _source(wire: Wire) -> str:
    """VOLT or CURR, if a reading would be the cell's. Whoever runs the test can change this at any time."""
    if not await is_on(wire):
        raise OutputOffError("its output is off, so it may not see the cell; source 0 A to read one at rest")
    source = await scpi.choice(wire, "SOUR:FUNC?", "VOLT", "CURR")
    other, unit = ("CURR", "AMP") if source == "VOLT" else ("VOLT", "VOLT")
    sensed = await scpi.choice(wire, "SENS:FUNC?", "VOLT:DC", "CURR:DC", "RES", "NONE")
    if sensed != f"{other}:DC":
        raise InstrumentError(f"it sources {source} and measures {sensed}; let it measure {other}")
    if (shown := await scpi.choice(wire, f"SENS:{other}:UNIT?", unit, "OHM", "WATT")) != unit:
        raise InstrumentError(f"it reports its measurement in {shown}; set the unit to {unit}")
    if await scpi.choice(wire, f"SOUR:{source}:READ:BACK?", "0", "1") == "0":
        raise InstrumentError("source readback is off, so it would report its set-point; turn that on")
    return source


async def _greet(wire: Wire) -> str:
    identity = await scpi.identity(wire)
    if "KEITHLEY" not in identity.upper() or "MODEL 24" not in identity.upper():
        raise InstrumentError(f'it is {identity!r}, not a Keithley 2450, 2460 or 2461; try driver = "scpi"')
    language = await wire.query("*LANG?")
    if not language.startswith(("SCPI", "TSP")):
        raise garbled(language)
    if language != "SCPI":
        raise InstrumentError(
            f"its command set is {language[:10]!a}; choose SCPI in its settings, and restart it"
        )
    return identity
