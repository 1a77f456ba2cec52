"""A TCP connection."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import ClassVar

from drivers.links.port import UnreachableError

_CHUNK_BYTES = 65536
_REASONS: dict[type[Exception], str] = {
    ConnectionRefusedError: "Connection refused",
    ConnectionResetError: "Connection reset by peer",
    ConnectionAbortedError: "Connection aborted",
    BrokenPipeError: "Broken pipe",
}


@dataclass
class TcpPort:
    host: str
    port: int
    recovers_by_reopening: ClassVar[bool] = True
    _socket: socket.socket = field(init=False, repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    async def open(self, timeout_s: float) -> None:
        loop = asyncio.get_running_loop()
        with self._explained("cannot connect to"):
            addresses = await loop.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
            # Cycler software listens on IPv4, where a name often resolves to IPv6 first.
            family, kind, protocol, _, address = min(addresses, key=lambda entry: entry[0] != socket.AF_INET)
            self._socket = socket.socket(family, kind, protocol)
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await loop.sock_connect(self._socket, address)

    async def write(self, data: bytes) -> None:
        with self._explained():
            await asyncio.get_running_loop().sock_sendall(self._socket, data)

    async def read(self) -> bytes:
        with self._explained():
            return _unless_closed(await asyncio.get_running_loop().sock_recv(self._socket, _CHUNK_BYTES))

    async def discard(self) -> bytes:
        with self._explained():
            try:
                return _unless_closed(self._socket.recv(_CHUNK_BYTES))
            except BlockingIOError:
                return b""

    async def close(self) -> None:
        if hasattr(self, "_socket"):
            self._socket.close()

    @contextmanager
    def _explained(self, failure: str = "lost the connection to") -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError) as error:
            # Windows has no words of this kind for its sockets' error numbers.
            reason = _REASONS.get(type(error), error)
            raise UnreachableError(f"{failure} {self} ({reason})", "network") from error


def _unless_closed(data: bytes) -> bytes:
    if not data:
        raise ConnectionError("closed at the far end")
    return data
