"""Arbin cyclers, through the CTI server of MITS Pro."""

import re
import struct
from dataclasses import dataclass
from functools import partial
from itertools import islice

from drivers.control import Stoppable
from drivers.interfaces import CyclerReading, InstrumentError
from drivers.links.link import Dialect
from drivers.links.pool import Links
from drivers.links.port import LinkError
from drivers.links.settings import LoginSettings, Ordinal, PortNumber, TcpSettings
from drivers.links.wire import Framing, Wire
from drivers.sensors.auxiliary import CyclerWithInputs

_MARK = b"\xdd" * 7 + b"\x11"
_LOGIN, _LOGIN_REPLY = 0xEEAB0001, 0xEEBA0001
_CHANNEL_INFO, _CHANNEL_INFO_REPLY = 0xEEAB0003, 0xEEBA0003
_STOP, _STOP_REPLY = 0xBB310001, 0xBB130001
_STOP_REFUSALS = {0x10: "it has no such channel", 0x11: "its monitor window is in use"}
_OFF_STATUSES = (0, 8, 14, 15, 19)  # idle, unsafe, error, finished, empty
# Idle from MCU, and DAQ memory unsafe. Only their names say that they are off, so the current must agree.
_LIKELY_OFF_STATUSES = (0x14, 0x1D)
_NO_CURRENT_A = 0.005
_ALL_STATES, _WITH_AUX = 1, 0x400
_FIRST_RECORD, _RECORD_BYTES, _AUX_BYTES = 24, 1753, 8
# Channel, status, link failure; volts, amps; the counts of twelve kinds of aux input, of CAN and of SMBus.
_RECORD = struct.Struct("<IhB1670x2f40x14H")
_AUX_KINDS = ("voltage", "temperature", "pressure", "external")  # the first four of the twelve
_CURE = "check the host and the port, and that MITS Pro runs with CTI switched on"


class ArbinSettings(TcpSettings, LoginSettings):
    port: PortNumber = 9031
    username: str
    channel: Ordinal


@dataclass(frozen=True)
class _Record:
    reading: CyclerReading
    status: int
    link_failed: bool
    inputs: dict[str, tuple[float, ...]]


class Arbin(CyclerWithInputs, Stoppable):
    gauge_input_types = (int, str)

    def __init__(self, settings: ArbinSettings, links: Links) -> None:
        login = settings.username.encode(), settings.password().encode()
        if max(map(len, login)) > 32:
            raise ValueError("Arbin takes at most 32 bytes of user name or password")
        dialect = Dialect(partial(_log_in, *login), _CURE)
        self._link = links.to(settings.link_port(), settings.timeout_s, dialect, login)
        self._channel = settings.channel

    async def identify(self) -> str:
        serial, channels = await self._link.connect()
        return f"Arbin {serial}, channel {self._channel} of {channels}"

    async def read(self) -> CyclerReading:
        return (await self._record(0)).reading

    async def read_input_c(self, which: int | str) -> float:
        return await self._input("temperature", int(which))

    async def read_gauge_input(self, which: int | str) -> tuple[float, str]:
        if isinstance(which, int):
            return await self._input("voltage", which), "V"
        if not (named := re.fullmatch(r"(pressure|external) ?([1-9]\d?)", which)):
            raise InstrumentError(
                'input should be an aux voltage\'s number, or like "pressure 1" or "external 1"'
            )
        return await self._input(named[1], int(named[2])), ""

    async def _input(self, kind: str, number: int) -> float:
        values = (await self._record(_WITH_AUX)).inputs[kind]
        if number > len(values):
            raise InstrumentError(f"channel {self._channel} has {len(values)} {kind}s; map one in MITS")
        return values[number - 1]

    async def switch_off(self) -> None:
        request = struct.pack("<I102x", self._channel - 1)  # a zero after the channel: not all of them
        stop = partial(_call, command=_STOP, arguments=request, reply_command=_STOP_REPLY)
        result = (await self._link.talk(request, stop, urgent=True))[24:25]
        record = await self._record(0)
        status, current_a = record.status, record.reading.current_a
        if not (
            status in _OFF_STATUSES or (status in _LIKELY_OFF_STATUSES and abs(current_a) < _NO_CURRENT_A)
        ):
            why = _STOP_REFUSALS.get(int.from_bytes(result), f"its status is {status}, at {current_a:.3f} A")
            raise InstrumentError(f"channel {self._channel} has not stopped: {why}")

    async def _record(self, extras: int) -> _Record:
        index = self._channel - 1

        async def ask(wire: Wire) -> _Record:
            if index >= (channels := self._link.greeting[1]):
                raise InstrumentError(f"it has {channels} channels, so no channel {self._channel}")
            request = struct.pack("<hhI32x", index, _ALL_STATES, extras)
            return _find_record(await _call(wire, _CHANNEL_INFO, request, _CHANNEL_INFO_REPLY), index)

        record = await self._link.talk((index, extras), ask)
        if record.link_failed:
            raise InstrumentError(f"MITS Pro has lost touch with channel {self._channel}")
        return record


def _frame_length(data: bytes) -> int:
    if not _MARK.startswith(data[:8]):
        raise LinkError("the reply is no CTI frame; check the port")
    # A reply's length counts the whole frame, where a request's leaves out the first twelve bytes.
    return max(int.from_bytes(data[8:12], "little"), 12) if len(data) >= 12 else 0


FRAMING = Framing(_frame_length, 4_000_000)


async def _call(wire: Wire, command: int, arguments: bytes, reply_command: int) -> bytes:
    request = _MARK + struct.pack("<3I", len(arguments) + 10, command, 0) + arguments
    reply = await wire.ask(request + _checksum(request), FRAMING)
    if reply[-2:] != _checksum(reply[:-2]):
        raise LinkError("the reply's checksum is wrong")
    if len(reply) < 26 or reply[12:16] != reply_command.to_bytes(4, "little"):
        raise LinkError("the reply answers another request")
    return reply[:-2]


def _checksum(data: bytes) -> bytes:
    return (sum(data) & 0xFFFF).to_bytes(2, "little")


async def _log_in(username: bytes, password: bytes, wire: Wire) -> tuple[str, int]:
    """The serial number, and the number of channels."""
    reply = await _call(wire, _LOGIN, struct.pack("32s32s", username, password), _LOGIN_REPLY)
    if int.from_bytes(reply[20:24], "little") not in (1, 3):  # 3: already logged in
        raise InstrumentError(
            "it refused the login; check username and password_env against the users in MITS Pro"
        )
    if len(reply) < 8668:
        raise LinkError("the reply to the login is too short")
    serial = "".join(filter(str.isprintable, reply[28:44].decode("ascii", "ignore")))
    return serial, int.from_bytes(reply[8664:8668], "little")


def _find_record(reply: bytes, index: int) -> _Record:
    """Some versions answer with every channel, whichever was asked for."""
    start = _FIRST_RECORD
    for _ in range(int.from_bytes(reply[20:24], "little")):
        if start + _RECORD_BYTES > len(reply):
            raise LinkError("the reply ends in the middle of a channel")
        channel, status, link_failed, voltage_v, current_a, *aux_counts, can, smbus = _RECORD.unpack_from(
            reply, start
        )
        aux_start, start = start + _RECORD_BYTES, start + _RECORD_BYTES + _AUX_BYTES * sum(aux_counts)
        if start > len(reply):
            raise LinkError("the reply ends in the middle of a channel")
        if channel == index:
            values = iter(struct.unpack_from(f"<{2 * sum(aux_counts)}f", reply, aux_start)[::2])
            inputs = {kind: tuple(islice(values, n)) for kind, n in zip(_AUX_KINDS, aux_counts, strict=False)}
            return _Record(CyclerReading(current_a, voltage_v), status, bool(link_failed), inputs)
        if can or smbus:
            raise InstrumentError(
                f"channel {channel + 1} has CAN or SMBus data, which hides the channels after it"
            )
    raise InstrumentError(f"its reply does not hold channel {index + 1}")
