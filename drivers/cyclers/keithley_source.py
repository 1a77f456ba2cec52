"""Drives a Keithley as its maker does for cells: a voltage source whose current limit is the current."""

import math
import re

from drivers.control import REST, RefusedError, Setpoint, Window
from drivers.interfaces import InstrumentError
from drivers.links import scpi_syntax as scpi
from drivers.links.port import garbled
from drivers.links.wire import Wire

# In any other off state the output would drain the cell.
_OPEN_RELAY = ("OUTP:CURR:SMOD", "OUTP:VOLT:SMOD")
# A cell above the voltage limit would pour current into the instrument, even at a set-point of 0 A.
_LEAST_RESTING_LIMIT_V = 6.0
_SHARE_OF_PROTECTION = 0.98  # a source limit must be under the over-voltage protection
_LEAST_CURRENT_A = 1e-6
SWITCH_OFF = "".join(f"{header} HIMP\n" for header in _OPEN_RELAY) + "OUTP OFF\n"


class Output:
    """Its conversations must take turns."""

    def __init__(self, four_wire: bool | None) -> None:
        self._four_wire = four_wire
        self._function: str | None = None  # with which we switched the output on
        self._applied: Setpoint | None = None
        self._resting_limit_v = _LEAST_RESTING_LIMIT_V

    async def prepare(self, window: Window, wire: Wire) -> None:
        self._function = self._applied = None
        await wire.send(b"*CLS\n")
        for header in _OPEN_RELAY:
            await _command(wire, f"{header} HIMP")
            if not (await wire.query(f"{header}?")).upper().startswith("HIMP"):
                raise RefusedError(f"{header} HIMP did not take")
        await _open_relay(wire)
        self._resting_limit_v = await _resting_limit_v(window, wire)
        for quantity in ("CURR", "VOLT"):
            await _command(wire, f"SOUR:{quantity}:READ:BACK ON")
            await _command(wire, f"SENS:{quantity}:RANG:AUTO ON")
            await _command(wire, f"SENS:{quantity}:UNIT {'AMP' if quantity == 'CURR' else 'VOLT'}")
            if self._four_wire is not None:
                await _command(wire, f"SENS:{quantity}:RSEN {'ON' if self._four_wire else 'OFF'}")
        # A change of range can move a limit, so ranges come first.
        await _command(wire, f"SOUR:VOLT:RANG {window.max_voltage_v:.7g}")
        await _command(wire, "SOUR:CURR:RANG:AUTO ON")
        await _set(wire, "SOUR:VOLT:ILIM", max(window.max_charge_a, window.max_discharge_a))
        await _set(wire, "SOUR:CURR:VLIM", self._resting_limit_v)

    async def apply(self, setpoint: Setpoint, wire: Wire) -> None:
        if abs(setpoint.current_a) < _LEAST_CURRENT_A:
            setpoint = REST
        if setpoint == self._applied:
            return
        # A change of function works the relay, so after the first current a rest is only the least limit.
        function = "CURR" if setpoint == REST and self._function != "VOLT" else "VOLT"
        previous, self._applied = self._applied or REST, None
        if function != self._function:
            await self._change_function(function, setpoint, wire)
        elif function == "VOLT":
            if setpoint != REST and previous.voltage_v != setpoint.voltage_v:
                # So that the old current never flows in the new direction.
                await _limit_current(wire, min(abs(previous.current_a), abs(setpoint.current_a)))
                await _set(wire, "SOUR:VOLT", setpoint.voltage_v)
            await _limit_current(wire, abs(setpoint.current_a))
        self._applied = setpoint

    async def switch_off(self, wire: Wire) -> None:
        self._function = self._applied = None
        for line in SWITCH_OFF.splitlines(keepends=True):
            await wire.send(line.encode())
        if await is_on(wire):
            raise InstrumentError("its output is still on after OUTP OFF")

    async def _change_function(self, function: str, setpoint: Setpoint, wire: Wire) -> None:
        if self._function and not await is_on(wire):
            raise RefusedError("its output was switched off, and not by us")
        self._function = None
        await _open_relay(wire)
        await _command(wire, f"SOUR:FUNC {function}")
        await _command(wire, f'SENS:FUNC "{"CURR" if function == "VOLT" else "VOLT"}"')
        if function == "VOLT":
            await _set(wire, "SOUR:VOLT", setpoint.voltage_v)
            await _limit_current(wire, abs(setpoint.current_a))
        else:
            await _set(wire, "SOUR:CURR", 0.0)
            await _set(wire, "SOUR:CURR:VLIM", self._resting_limit_v)
        await _command(wire, "OUTP ON")
        self._function = function


async def is_on(wire: Wire) -> bool:
    return await scpi.choice(wire, "OUTP?", "0", "1") == "1"


async def _resting_limit_v(window: Window, wire: Wire) -> float:
    """Above the cell, and under the user's over-voltage protection, which we leave as it is."""
    reply = await wire.query("SOUR:VOLT:PROT?")
    if not (level := re.fullmatch(r"NONE|PROT(\d{1,4})", reply, re.ASCII | re.IGNORECASE)):
        raise garbled(reply)
    most_v = _SHARE_OF_PROTECTION * float(level[1] or math.inf)
    if most_v <= window.max_voltage_v:
        raise RefusedError(
            f"its over-voltage protection of {level[1]} V leaves no room above "
            f"limits.max_voltage_v = {window.max_voltage_v:g}; raise it in the source settings"
        )
    return min(max(_LEAST_RESTING_LIMIT_V, window.max_voltage_v + 1), most_v)


async def _limit_current(wire: Wire, limit_a: float) -> None:
    await _set(wire, "SOUR:VOLT:ILIM", max(limit_a, _LEAST_CURRENT_A))


async def _open_relay(wire: Wire) -> None:
    """What follows passes through settings that must never reach a cell."""
    await _command(wire, "OUTP OFF")
    if await is_on(wire):
        raise RefusedError("its output is still on after OUTP OFF")


async def _command(wire: Wire, command: str) -> None:
    """A refused command gets no reply, only an entry in the error queue."""
    await wire.send(f"{command}\n".encode())
    code, comma, words = (reply := await wire.query("SYST:ERR?")).partition(",")
    if not (comma and code.lstrip("+-").isdigit()):
        raise garbled(reply)
    if int(code):
        words = words.strip('"').partition(";")[0][:80]
        raise RefusedError(f"it refused {command} with error {code}, {words!a}")


async def _set(wire: Wire, header: str, value: float) -> None:
    await _command(wire, f"{header} {value:.7g}")
    held = scpi.number(await wire.query(f"{header}?"))
    if not math.isclose(held, value, rel_tol=1e-3, abs_tol=1e-9):
        raise RefusedError(f"{header} {value:.7g} reads back as {held:g}")
