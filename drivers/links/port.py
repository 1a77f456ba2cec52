"""What a link needs of a socket, a serial port or a VISA resource, and how each can fail."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar, Literal, Protocol, TypeVar

from drivers.interfaces import InstrumentError

_Result = TypeVar("_Result")
Bus = Literal["network", "serial", "visa"]


class LinkError(InstrumentError):
    """Requests and replies may be out of step, so the link must recover before it is used again."""


class UnreachableError(LinkError):
    """The port cannot be opened, or has gone."""

    def __init__(self, message: str, bus: Bus) -> None:
        super().__init__(message)
        self.bus = bus


def garbled(reply: bytes | str) -> LinkError:
    return LinkError(f"cannot make sense of the reply {ascii(reply[:50]).removeprefix('b')}")


class Port(Protocol):
    """Equal ports have equal settings, and `str` gives the address. Failures are UnreachableError."""

    recovers_by_reopening: ClassVar[bool]
    """False where a late reply would arrive all the same."""

    async def open(self, timeout_s: float) -> None: ...

    async def write(self, data: bytes) -> None: ...

    async def read(self) -> bytes:
        """Wait for at least one byte. The link sets the time limit."""

    async def discard(self) -> bytes:
        """What has arrived unasked."""

    async def close(self) -> None: ...


class Worker:
    """One thread for a blocking library, so that a call never starts before the last has returned."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "instrument")

    async def call(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)
