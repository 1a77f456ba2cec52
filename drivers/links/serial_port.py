"""A serial port, or a serial device server, through pyserial."""

import asyncio
import errno
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeVar

import serial
from serial.tools.list_ports import comports

from drivers.links.port import UnreachableError, Worker

_Result = TypeVar("_Result")
_POLL_S = 0.05
_CHUNK_BYTES = 4096
# pyserial's other schemes write files and load classes.
_SCHEMES = ("socket://", "rfc2217://")
_REASONS = {
    errno.ENOENT: "there is no such port",
    errno.EACCES: "access is denied; on Linux, join the group dialout",
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
}


def check_port_name(name: str) -> str:
    if not name.strip() or "\0" in name or ("://" in name and not name.startswith(_SCHEMES)):
        raise ValueError("should be a port such as COM3 or /dev/ttyUSB0, or socket://HOST:PORT")
    return name


def visible_serial_ports() -> list[str]:
    return [f"{port.device} ({port.description})".removesuffix(" (n/a)") for port in sorted(comports())]


@dataclass(frozen=True)
class LineFormat:
    baud: int = 9600
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1


@dataclass
class SerialPort:
    name: str
    line: LineFormat
    recovers_by_reopening: ClassVar[bool] = False
    _worker: Worker = field(default_factory=Worker, repr=False, compare=False)
    _serial: Any = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return self.name

    async def open(self, timeout_s: float) -> None:
        await self._call(self._open, timeout_s, failure="cannot open")

    async def write(self, data: bytes) -> None:
        await self._call(self._serial.write, data)

    async def read(self) -> bytes:
        while not (data := await self._call(lambda: self._with_waiting(self._serial.read(1)))):
            pass
        return data

    async def discard(self) -> bytes:
        return await self._call(self._with_waiting, b"")

    async def close(self) -> None:
        await asyncio.shield(self._worker.call(self._close))

    def _open(self, timeout_s: float) -> None:
        # Opening raises DTR and RTS, from which some interfaces take their power.
        self._serial = serial.serial_for_url(
            self.name,
            baudrate=self.line.baud,
            bytesize=self.line.data_bits,
            parity=self.line.parity[0].upper(),
            stopbits=self.line.stop_bits,
            timeout=_POLL_S,
            write_timeout=None if self.name.startswith("rfc2217://") else timeout_s,
            exclusive=True,
        )

    def _with_waiting(self, data: bytes) -> bytes:
        while len(data) < _CHUNK_BYTES and (waiting := self._serial.in_waiting):
            data += self._serial.read(waiting)
        return data

    def _close(self) -> None:
        if self._serial is not None:
            with suppress(Exception):  # an unplugged adapter fails even here
                self._serial.close()
            self._serial = None

    async def _call(
        self, function: Callable[..., _Result], *arguments: object, failure: str = "lost"
    ) -> _Result:
        try:
            return await self._worker.call(function, *arguments)
        except Exception as error:  # pyserial lets termios' own errors through
            reason = _REASONS.get(getattr(error, "errno", 0), error)
            raise UnreachableError(f"{failure} {self} ({reason})", "serial") from error
