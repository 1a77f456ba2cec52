"""Maccor cyclers, through MacNet's JSON-RPC port."""

import asyncio
import math
import re
import secrets
from contextlib import suppress
from typing import Any

from drivers.control import RefusedError, Setpoint, Source, Window
from drivers.cyclers.maccor_ranges import Ranges
from drivers.cyclers.macnet import Function, call, number
from drivers.interfaces import CyclerReading, InstrumentError
from drivers.links.link import Dialect, no_greeting
from drivers.links.pool import Links
from drivers.links.settings import Ordinal, PortNumber, TcpSettings, Timeout
from drivers.sensors.auxiliary import CyclerWithInputs
from drivers.sensors.temperature import celsius

_SYSTEM_INFO, _SPECIFICATION = (1, 2), (3, 1)
_AUX_VALUES, _AUX_UNITS, _NAMES, _STATUS = (4, 4), (4, 5), (4, 6), (4, 7)
_SUSPEND, _RESET, _START_DIRECT, _SET_OUTPUT, _SET_SAFETY = (6, 3), (6, 5), (6, 7), (6, 8), (6, 10)
# By RF1, which says what the channel is doing.
_DISCHARGING = (2, 9, 20)
_CHARGING_OR_IDLE = (1, 8, 19, 0, 3, 4, 5, 7, 29, 30, 31)
_NEGLIGIBLE_A = 1e-3
_DEAD_STATES = {6: "is not available", 9: "has lost power", 10: "has no controller", 18: "is not available"}
# By Stat: available and selected; then also suspended, completed, in trouble and shut down.
_FREE_STATES = (0, 1)
_OFF_STATES = (*_FREE_STATES, 3, 4, 5, 11)
_UNLIMITED_W = 1e6  # a value past the channel's range disables that bound
# MacNet wants 100 ms, and a sleep on Windows can be short by two ticks of 15.6 ms.
_COMMAND_SPACING_S = 0.15
# The refusals of a set-point that pass by themselves, in words or by number.
_PASSING = re.compile(r"too fast|not ready|^[35]$", re.IGNORECASE)
_TRIES = 4
# By this name a later process knows the test as ours. MacNet takes 25 characters.
_OUR_TEST = re.compile(r"swellbench-[0-9a-f]{10}")
_WATCHDOG_FEED_S = 0.5
_DIALECT = Dialect(no_greeting, "check the host and the port, and that MacNet is switched on in MacTest")


class MaccorSettings(TcpSettings):
    port: PortNumber = 57570
    timeout_s: Timeout = 3.0
    channel: Ordinal


class Maccor(CyclerWithInputs, Source):
    _ranges: Ranges

    def __init__(self, settings: MaccorSettings, links: Links) -> None:
        self._link = links.to(settings.link_port(), settings.timeout_s, _DIALECT)
        self._channel, self._timeout_s = settings.channel, settings.timeout_s
        self._applied: Setpoint | None = None
        self._applied_s, self._resting_v = -math.inf, math.nan

    async def identify(self) -> str:
        channels = number((await call(self._link, _SYSTEM_INFO)).get("TestChannels"))
        return f"Maccor MacNet, channel {self._channel} of {channels:g}"

    async def read(self) -> CyclerReading:
        status = await self._call(_STATUS)
        state, mode, current_a, voltage_v = (
            number(status.get(k)) for k in ("Stat", "RF1", "Current", "Voltage")
        )
        if state in _DEAD_STATES:
            raise InstrumentError(f"channel {self._channel} {_DEAD_STATES[int(state)]}")
        # The current may come with no sign.
        if mode in _DISCHARGING:
            current_a = -abs(current_a)
        elif current_a > _NEGLIGIBLE_A and mode not in _CHARGING_OR_IDLE:
            raise InstrumentError(
                f"channel {self._channel} is in mode {mode:g}, whose direction is not known"
            )
        return CyclerReading(current_a, voltage_v)

    async def read_input_c(self, which: int | str) -> float:
        return celsius(*await self.read_gauge_input(which))

    async def read_gauge_input(self, which: int | str) -> tuple[float, str]:
        units = (await self._call(_AUX_UNITS)).get("AuxUnit")
        values = (await self._call(_AUX_VALUES)).get("AuxValues")
        if not (
            isinstance(units, list)
            and isinstance(values, list)
            and int(which) <= min(len(units), len(values))
        ):
            raise InstrumentError(f"channel {self._channel} has no aux input {which}; assign one in MacTest")
        return number(values[int(which) - 1]), str(units[int(which) - 1]).strip()

    async def prepare(self, window: Window, *, take_over: bool) -> None:
        self._ranges = Ranges.of(await self._call(_SPECIFICATION))
        self._ranges.check(window)
        if await self._state() not in _FREE_STATES:
            if not take_over:
                raise RefusedError(f"channel {self._channel} holds a test; reset it, or take over with --arm")
            await self._free_channel()
        limits = {
            "VSafeMax": window.max_voltage_v,
            "VSafeMin": window.min_voltage_v,
            "ISafeChg": window.max_charge_a,
            "ISafeDis": window.max_discharge_a,
            "PBatSafeChg": window.max_voltage_v * window.max_charge_a,
            "PBatSafeDis": window.max_voltage_v * window.max_discharge_a,
        }
        echoed = await self._call(_SET_SAFETY, **limits)
        for key, value in limits.items():
            if not math.isclose(number(echoed.get(key, 0)), value, rel_tol=1e-3):
                raise RefusedError(f"{_SET_SAFETY} {key} {value:g} reads back as {echoed.get(key)}")
        self._applied, self._resting_v = None, window.max_voltage_v

    async def apply(self, setpoint: Setpoint) -> None:
        now_s = asyncio.get_running_loop().time
        if setpoint == self._applied and now_s() < self._applied_s + _WATCHDOG_FEED_S:
            return
        # The JSON port is reported to ignore the rest mode, so a rest is a charge at 0 A.
        sent = setpoint if setpoint.current_a else Setpoint(0.0, self._resting_v)
        output: dict[str, Any] = {
            "Current": abs(sent.current_a),
            "Voltage": sent.voltage_v,
            "Power": _UNLIMITED_W,
            "Resistance": 0,
            "CurrentRange": self._ranges.current_range(sent),
            "ChMode": "D" if sent.current_a < 0 else "C",
        }
        function = _SET_OUTPUT
        # A start may have been carried out though its reply was lost.
        if self._applied is None and await self._state() in _FREE_STATES:
            function = _START_DIRECT
            output |= {
                "TestName": f"swellbench-{secrets.token_hex(5)}",
                "DataTime": 1,
                "DataV": 0,
                "DataI": 0,
            }
        for _ in range(_TRIES):
            await asyncio.sleep(max(0.0, self._applied_s + _COMMAND_SPACING_S - now_s()))
            try:
                result = str((await self._call(function, **output)).get("Result"))
            finally:
                self._applied_s = now_s()
            if result == "OK":
                self._applied = setpoint
                return
            problem = f"MacNet answers {result[:100]!a} to {function}"
            if function != _SET_OUTPUT or not _PASSING.search(result):
                raise RefusedError(problem)
        raise InstrumentError(problem)

    async def switch_off(self) -> None:
        """Suspends any test, so that its owner can resume it, and ends only one of ours."""
        with suppress(RefusedError):  # as a channel that is off already may do
            await self._call(_SUSPEND, urgent=True)
        with suppress(RefusedError):
            if _OUR_TEST.match(str((await self._call(_NAMES, urgent=True)).get("TestName"))):
                await self._call(_RESET, urgent=True)
        if (state := await self._state(urgent=True)) not in _OFF_STATES:
            raise InstrumentError(f"channel {self._channel} has not stopped: its state is {state:g}")

    async def _free_channel(self) -> None:
        await self._call(_RESET)
        for _ in range(math.ceil(self._timeout_s / _COMMAND_SPACING_S)):  # resetting is a state of its own
            if (state := await self._state()) in _FREE_STATES:
                return
            await asyncio.sleep(_COMMAND_SPACING_S)
        raise InstrumentError(f"channel {self._channel} is still in state {state:g} after a reset")

    async def _state(self, *, urgent: bool = False) -> float:
        return number((await self._call(_STATUS, urgent=urgent)).get("Stat"))

    async def _call(self, function: Function, **arguments: Any) -> dict[str, Any]:
        return await call(self._link, function, Chan=self._channel - 1, **arguments)
