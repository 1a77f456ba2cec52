"""The scan of a Keysight DAQ970A or 34970A, which all roles and channels on it share."""

import re
from collections import Counter
from typing import NamedTuple

from drivers.interfaces import InstrumentError
from drivers.links import scpi_syntax as scpi
from drivers.links.pool import NotSetUpError
from drivers.links.port import garbled
from drivers.links.wire import Wire

_SCANNING, _CHANGED_ON_PANEL = 16, 256  # in the operation status


class Input(NamedTuple):
    unit: str
    """C or V, once set up."""
    set_up: tuple[str, ...]
    """A CONF command, and then the channel's options."""


class Value(NamedTuple):
    number: float
    unit: str
    """C, F, K or V, or empty for any other measurement."""
    fresh: bool = True


class Scanner:
    def __init__(self, *, allowed: bool, may_set_up: bool) -> None:
        self._allowed, self._may_set_up = allowed, may_set_up
        self._inputs: dict[int, Input] = {}
        self._users = Counter[int]()
        self._set_up_for: tuple[Wire, dict[int, Input]] | None = None
        self.refusals: dict[int, str] = {}
        """Why a channel could not be set up. The others are scanned without it."""
        self._last_stored: dict[int, str] = {}

    def add(self, channel: int, wanted: Input) -> None:
        if self._inputs.setdefault(channel, wanted) != wanted:
            raise ValueError(f"channel {channel} is also used for another sensor")
        self._users[channel] += 1

    def remove(self, channel: int) -> None:
        self._users[channel] -= 1
        if not self._users[channel]:
            del self._inputs[channel]

    def unfit(self, problem: str) -> InstrumentError:
        if self._allowed:
            return NotSetUpError(f"{problem}; run will set it up when it is not scanning")
        return InstrumentError(f"{problem}; change that, or let run set it up with replace_scan_list = true")

    async def sweep(self, wire: Wire) -> dict[int, Value]:
        """For those of our channels that are scanned."""
        inputs = dict(self._inputs)  # a channel may come or go meanwhile
        scanned = _scan_list(await wire.query("ROUT:SCAN?"))
        status = round(scpi.in_range(scpi.number(await wire.query("STAT:OPER:COND?"))))
        scanning = status & _SCANNING
        if self._allowed and self._may_set_up and not scanning:
            is_set_up = self._set_up_for == (wire, inputs) and scanned == self._usable(inputs)
            if not is_set_up or status & _CHANGED_ON_PANEL:
                await self._set_up(wire, inputs)
            usable = self._usable(inputs)
            return await _read(wire, usable, {c: inputs[c].unit for c in usable}) if usable else {}
        self._set_up_for, self.refusals = None, {}
        units = {channel: await _unit(wire, channel) for channel in scanned if channel in inputs}
        # Asking for a reading that is not stored gets no reply, and leaves an error for the other program.
        if scanning and units and scpi.number(await wire.query("DATA:POIN?")) < len(scanned):
            raise InstrumentError("its memory holds no whole sweep of the scan that it runs")
        if scanning or not units:
            return {channel: await self._stored(wire, channel, unit) for channel, unit in units.items()}
        if await wire.query("TRIG:SOUR?") != "IMM" or scpi.number(await wire.query("TRIG:COUN?")) != 1:
            raise self.unfit("its scan is not one sweep with an immediate trigger")
        if scpi.number(await wire.query("DATA:POIN?")) > len(scanned):
            raise self.unfit("its memory holds readings that a sweep would erase")
        return await _read(wire, scanned, units)

    async def _stored(self, wire: Wire, channel: int, unit: str) -> Value:
        """From another program's scan, which a sweep of ours would end."""
        reply = await wire.query(f"DATA:LAST? (@{channel})")
        previous, self._last_stored[channel] = self._last_stored.get(channel), reply
        return Value(_number(reply.partition(",")[0]), unit, fresh=reply != previous)

    def _usable(self, inputs: dict[int, Input]) -> list[int]:
        return sorted(inputs.keys() - self.refusals.keys())

    async def _set_up(self, wire: Wire, inputs: dict[int, Input]) -> None:
        self._set_up_for, self.refusals = None, {}
        await wire.send(b"*CLS\n")
        # Each CONF replaces the scan list and resets its channel's options, so the order matters.
        for part in (slice(1), slice(1, None)):
            for channel in self._usable(inputs):
                if refusal := await _refusal_of(wire, *inputs[channel].set_up[part]):
                    self.refusals[channel] = refusal
        if channels := ",".join(map(str, self._usable(inputs))):
            if refusal := await _refusal_of(wire, "TRIG:SOUR IMM", "TRIG:COUN 1", f"ROUT:SCAN (@{channels})"):
                raise InstrumentError(refusal)
            self._set_up_for = wire, inputs


async def _refusal_of(wire: Wire, *commands: str) -> str | None:
    for command in commands:
        await wire.send(f"{command}\n".encode())
        reply = await wire.query("SYST:ERR?")
        if scpi.number(reply.partition(",")[0]):
            return f"it refused {command}: {reply[:100]!a}"
    return None


async def _read(wire: Wire, scanned: list[int], units: dict[int, str]) -> dict[int, Value]:
    numbers = list(map(_number, (await wire.query("READ?")).split(",")))
    if len(numbers) != len(scanned):
        raise InstrumentError(
            f"it sent {len(numbers)} values for {len(scanned)} channels; "
            "turn off its time, channel and alarm fields"
        )
    return {channel: Value(numbers[scanned.index(channel)], unit) for channel, unit in units.items()}


def _number(field: str) -> float:
    return scpi.number(re.sub(r" +[A-Za-z]\w{0,3}$", "", field))  # less its unit or label


async def _unit(wire: Wire, channel: int) -> str:
    function = (await wire.query(f"CONF? (@{channel})")).strip('"').upper().partition(" ")[0]
    if function.startswith("TEMP"):
        return await scpi.choice(wire, f"UNIT:TEMP? (@{channel})", "C", "F", "K")
    return "V" if function in ("VOLT", "VOLT:DC") else ""


def _scan_list(reply: str) -> list[int]:
    """In ascending order, which is the order of a sweep."""
    found = re.fullmatch(r"(?:#\d+)?\(@((?:\d{3}(?::\d{3})?(?:,|(?=\))))*)\)", reply, re.ASCII)
    if not found:
        raise garbled(reply)
    spans = [part.split(":") for part in found[1].split(",") if part]
    return sorted({channel for span in spans for channel in range(int(span[0]), int(span[-1]) + 1)})
