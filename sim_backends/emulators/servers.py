"""Puts a device on a loopback socket, a pseudo-terminal or a growing file."""

import asyncio
import os
import socket
from abc import ABC, abstractmethod
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn

from sim_backends.emulators.device import Device, Table
from sim_backends.emulators.session import DroppedError, converse

HOST = "127.0.0.1"
_POLL_S = 0.02


class Server(ABC):
    """Reachable from the moment that it is made, and at the same address after a dropped link."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._resources = ExitStack()
        self._plug_in()

    @property
    @abstractmethod
    def address(self) -> Table:
        """As config keys."""

    async def serve(self) -> NoReturn:
        """Until it is cancelled."""
        while True:
            try:
                await self._serve_until_dropped()
            except* DroppedError:
                pass
            finally:
                self.unplug()
            while self.device.fault == "drop":  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
            self._plug_in()

    def unplug(self) -> None:
        self._resources.close()

    @abstractmethod
    def _plug_in(self) -> None: ...

    @abstractmethod
    async def _serve_until_dropped(self) -> None: ...


class TcpServer(Server):
    port = 0

    @property
    def address(self) -> Table:
        if self.device.medium == "visa":
            return {"resource": f"TCPIP::{HOST}::{self.port}::SOCKET"}
        if self.device.medium == "serial":
            return {"port": f"socket://{HOST}:{self.port}"}
        return {"host": HOST, "port": self.port}

    def _plug_in(self) -> None:
        self._listener = self._resources.enter_context(socket.create_server((HOST, self.port)))
        self._listener.setblocking(False)
        self.port = self._listener.getsockname()[1]

    async def _serve_until_dropped(self) -> None:
        async with asyncio.TaskGroup() as clients:
            while True:
                connection, _ = await asyncio.get_running_loop().sock_accept(self._listener)
                clients.create_task(self._serve_client(connection)).add_done_callback(
                    lambda _, connection=connection: connection.close()  # type: ignore[misc]
                )

    async def _serve_client(self, connection: socket.socket) -> None:
        def send(data: bytes) -> None:
            with suppress(BlockingIOError):  # a client that does not read loses data, as on a serial line
                connection.sendall(data)

        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await converse(self.device, lambda: asyncio.get_running_loop().sock_recv(connection, 4096), send)


class PtyServer(Server):
    """POSIX only. A link gives the port one name, as udev does for an adapter that is plugged in again."""

    def __init__(self, device: Device, path: Path) -> None:
        self._path = path
        super().__init__(device)

    @property
    def address(self) -> Table:
        return {"port": str(self._path)}

    def _plug_in(self) -> None:
        import tty

        self._ours, theirs = os.openpty()
        for descriptor in (self._ours, theirs):
            self._resources.callback(os.close, descriptor)
        tty.setraw(theirs)
        os.set_blocking(self._ours, False)
        self._path.symlink_to(os.ttyname(theirs))
        self._resources.callback(self._path.unlink, missing_ok=True)

    async def _serve_until_dropped(self) -> None:
        await converse(self.device, self._receive, self._send)

    async def _receive(self) -> bytes:
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self._ours, readable.set)
        try:
            await readable.wait()
        finally:
            loop.remove_reader(self._ours)
        return os.read(self._ours, 4096)

    def _send(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._ours, data)


class FileServer(Server):
    """A dropped link takes the file away, and a new one is begun afterwards."""

    def __init__(self, device: Device, path: Path, header: bytes) -> None:
        self._path, self._header = path, header
        super().__init__(device)

    @property
    def address(self) -> Table:
        return {"path": str(self._path)}

    def _plug_in(self) -> None:
        self._path.write_bytes(self._header)
        self._resources.callback(self._remove)

    def _remove(self) -> None:
        with suppress(OSError):  # Windows refuses while the reader has it open
            self._path.unlink()

    async def _serve_until_dropped(self) -> None:
        def append(data: bytes) -> None:
            with self._path.open("ab") as file:
                file.write(data)

        await converse(self.device, asyncio.get_running_loop().create_future, append)
