"""Maccor cyclers, through MacNet's JSON-RPC port."""

import json
from typing import Any

from drivers.instruments.temperature import CyclerWithInputs, celsius
from drivers.interfaces import CyclerReading, InstrumentError
from drivers.links.link import Dialect, no_greeting
from drivers.links.pool import Links
from drivers.links.port import garbled
from drivers.links.settings import Ordinal, PortNumber, TcpSettings, Timeout
from drivers.links.wire import Framing, Wire
from drivers.sentinels import OVERLOAD

_SYSTEM_INFO, _AUX_VALUES, _AUX_UNITS, _STATUS = (1, 2), (4, 4), (4, 5), (4, 7)
# By RF1, which says what the channel is doing.
_DISCHARGING = (2, 9, 20)
_CHARGING_OR_IDLE = (1, 8, 19, 0, 3, 4, 5, 7, 29, 30, 31)
_NEGLIGIBLE_A = 1e-3
_DEAD_STATES = {6: "is not available", 9: "has lost power", 10: "has no controller", 18: "is not available"}
_DIALECT = Dialect(no_greeting, "check the host and the port, and that MacNet is switched on in MacTest")


class MaccorSettings(TcpSettings):
    port: PortNumber = 57570
    timeout_s: Timeout = 3.0
    channel: Ordinal


class Maccor(CyclerWithInputs):
    def __init__(self, settings: MaccorSettings, links: Links) -> None:
        self._link = links.to(settings.link_port(), settings.timeout_s, _DIALECT)
        self._channel = settings.channel

    async def identify(self) -> str:
        channels = _number((await self._call(_SYSTEM_INFO)).get("TestChannels"))
        return f"Maccor MacNet, channel {self._channel} of {channels:g}"

    async def read(self) -> CyclerReading:
        status = await self._call(_STATUS, Chan=self._channel - 1)
        state, mode, current_a, voltage_v = (
            _number(status.get(k)) for k in ("Stat", "RF1", "Current", "Voltage")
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
        units = (await self._call(_AUX_UNITS, Chan=self._channel - 1)).get("AuxUnit")
        values = (await self._call(_AUX_VALUES, Chan=self._channel - 1)).get("AuxValues")
        if not (
            isinstance(units, list)
            and isinstance(values, list)
            and int(which) <= min(len(units), len(values))
        ):
            raise InstrumentError(f"channel {self._channel} has no aux input {which}; assign one in MacTest")
        return celsius(_number(values[int(which) - 1]), str(units[int(which) - 1]))

    async def _call(self, function: tuple[int, int], **arguments: int) -> dict[str, Any]:
        params = {"FClass": function[0], "FNum": function[1], **arguments}
        call = {"jsonrpc": "2.0", "method": "MacNet", "params": params, "id": 1987}
        request = json.dumps(call, separators=(",", ":")).encode()

        async def ask(wire: Wire) -> dict[str, Any]:
            frame = await wire.ask(request, FRAMING)
            reply = json.loads(frame.decode("latin-1"))
            if "error" in reply:
                error = reply["error"]
                words = str(error.get("message") if isinstance(error, dict) else error)[:100]
                raise InstrumentError(
                    f"MacNet answers {words!a}; check that it has a channel {self._channel}"
                )
            result = reply.get("result")
            if not isinstance(result, dict) or any(result.get(key) != value for key, value in params.items()):
                raise garbled(frame)
            return result

        return await self._link.talk(request, ask)


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < OVERLOAD:
        raise InstrumentError(f"MacNet sent {str(value)[:20]!a} for a number")
    return float(value)


def _frame_length(data: bytes) -> int:
    """A reply may span lines, so it ends where its JSON does."""
    text = data.decode("latin-1")
    start = len(text) - len(text.lstrip(" \t\r\n"))
    if text[start : start + 1] not in ("", "{"):
        raise garbled(data)
    try:
        return json.JSONDecoder().raw_decode(text, start)[1]
    except (ValueError, RecursionError):
        return 0


FRAMING = Framing(_frame_length, 100_000)
