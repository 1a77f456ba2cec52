"""A VISA resource, through pyvisa."""

import asyncio
import importlib
import socket
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Literal, TypeVar

from drivers.links.port import UnreachableError, Worker
from drivers.links.serial_port import LineFormat

_Result = TypeVar("_Result")
Library = Literal["pyvisa-py", "vendor"]
_BACKENDS = {"pyvisa-py": "@py", "vendor": "@ivi"}
_CHUNK_BYTES = 4096
_loading = threading.Lock()


@cache
def _manager(library: Library) -> Any:
    import pyvisa  # slow, and most benches do without it

    return pyvisa.ResourceManager(_BACKENDS[library])


def visible_visa_resources() -> list[str]:
    """On this PC's own buses. The network is not searched, which would broadcast to every host on it."""
    from pyvisa.constants import InterfaceType
    from pyvisa_py.sessions import Session

    found: list[str] = []
    for (interface, _), session in Session.iter_valid_session_classes():
        if interface in (InterfaceType.usb, InterfaceType.gpib, InterfaceType.asrl):
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                found += session.list_resources()
    with suppress(Exception):  # no vendor's library is installed
        found += _manager("vendor").list_resources("(USB|GPIB|ASRL)?*INSTR")
    return sorted(set(found))


@dataclass
class VisaPort:
    resource: str
    library: Library
    line: LineFormat
    # Reopening may not empty the instrument's own queue, so the SCPI greeting finds its place again too.
    recovers_by_reopening: ClassVar[bool] = True
    _worker: Worker = field(default_factory=Worker, repr=False, compare=False)
    _session: Any = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        # This can take seconds, which must not count against the time that opening may take.
        importlib.import_module("pyvisa_py" if self.library == "pyvisa-py" else "pyvisa")

    def __str__(self) -> str:
        return self.resource

    async def open(self, timeout_s: float) -> None:
        await self._call(self._open, timeout_s, failure="cannot open")

    async def write(self, data: bytes) -> None:
        # pyvisa-py notices a refused connection only here.
        await self._call(self._session.write_raw, data, failure="cannot reach")

    async def read(self) -> bytes:
        return await self._call(self._read)

    async def discard(self) -> bytes:
        """Reading unasked is an error on GPIB and USB, and a device clear would abort a running test."""
        return b""

    async def close(self) -> None:
        await asyncio.shield(self._worker.call(self._close))

    def _open(self, timeout_s: float) -> None:
        from pyvisa.constants import Parity, StopBits

        with _loading:
            manager = _manager(self.library)
        timeout_ms = round(1000 * timeout_s)
        self._session = session = manager.open_resource(self.resource, open_timeout=timeout_ms)
        session.timeout, session.read_termination = timeout_ms, "\n"
        if self.resource.upper().endswith("::SOCKET"):
            self._send_at_once()
        if self.resource.upper().startswith("ASRL"):
            session.baud_rate, session.data_bits = self.line.baud, self.line.data_bits
            session.parity = Parity[self.line.parity]
            session.stop_bits = StopBits.one if self.line.stop_bits == 1 else StopBits.two

    def _send_at_once(self) -> None:
        """Otherwise a query behind a command waits for that command's acknowledgement."""
        from pyvisa import VisaIOError
        from pyvisa.constants import VI_ATTR_TCPIP_NODELAY

        if self.library == "vendor":
            with suppress(VisaIOError):  # it is only slower without
                self._session.set_visa_attribute(VI_ATTR_TCPIP_NODELAY, True)
        else:  # pyvisa-py 0.8 cannot set that attribute
            connection = self._session.visalib.sessions[self._session.session].interface
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _read(self) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        try:
            return self._session.read_bytes(_CHUNK_BYTES, break_on_termchar=True)
        except VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                raise TimeoutError from error
            raise

    def _close(self) -> None:
        if self._session is not None:
            with suppress(Exception):
                self._session.close()
            self._session = None

    async def _call(
        self, function: Callable[..., _Result], *arguments: object, failure: str = "lost"
    ) -> _Result:
        try:
            return await self._worker.call(function, *arguments)
        except TimeoutError:
            raise
        except Exception as error:  # pyvisa-py raises even the bare kind
            raise UnreachableError(
                f"{failure} {self} ({' '.join(str(error).split())[:200]})", "visa"
            ) from error
