"""Frames on an open port, each within a time limit."""

import asyncio
import math
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

from drivers.links.port import LinkError, Port

_MOST_SETTLING_TIMEOUTS = 4
_FULL_BUFFER_BYTES = 1024
_NUMBER_BYTES = tuple(bytes([byte]) for byte in b"0123456789+-.,")


class Framing(NamedTuple):
    length: Callable[[bytes], int]
    """Of the first frame in these bytes, or 0 if they do not tell yet. It may raise LinkError."""
    most_bytes: int


def _line_length(data: bytes) -> int:
    line = re.match(rb"[\r\n]*+[^\r\n]++[\r\n]", data)
    return line.end() if line else 0


LINES = Framing(_line_length, 4096)


class SilenceError(LinkError):
    """Nothing came in time, or only part of a frame."""


class Wire:
    def __init__(self, port: Port, timeout_s: float, pause_s: float) -> None:
        self._port, self._timeout_s, self._pause_s = port, timeout_s, pause_s
        self._received = b""
        self._last_frame_s = -math.inf
        self._between_lines = False
        self.unsettled = False
        """Whether the reply to an earlier request may still be on its way."""
        self.cut_a_number = False
        """Whether what was discarded before the latest request ended in the middle of a number."""

    async def ask(self, request: bytes, framing: Framing = LINES) -> bytes:
        """The request may be sent twice, so it must do no harm to repeat it."""
        if self.unsettled:
            await self._settle(request)
        await self.send(request)
        return await self.receive(framing)

    async def query(self, request: str, terminator: str = "\n") -> str:
        return (await self.ask((request + terminator).encode())).decode("latin-1").strip()

    async def send(self, request: bytes) -> None:
        if self._pause_s:
            await asyncio.sleep(self._last_frame_s + self._pause_s - asyncio.get_running_loop().time())
        async with self._in_time():
            self.cut_a_number = (await self.discard()).endswith(_NUMBER_BYTES)
            await self._port.write(request)

    async def discard(self) -> bytes:
        unasked, self._received = self._received, b""
        return unasked + await self._port.discard()

    async def receive(self, framing: Framing = LINES) -> bytes:
        async with self._in_time():
            while True:
                length = framing.length(self._received)
                if (length or len(self._received)) > framing.most_bytes:
                    raise LinkError(f"the reply is over {framing.most_bytes} bytes long")
                if 0 < length <= len(self._received):
                    break
                self._received += await self._port.read()
        frame, self._received = self._received[:length], self._received[length:]
        self._last_frame_s = asyncio.get_running_loop().time()
        return frame

    async def next_line(self) -> bytes:
        """From a device that prints by itself: the next whole line that it begins."""
        whole, self._between_lines = self._between_lines, False
        async with self._in_time():
            while old := await self.discard():
                # A full buffer has dropped bytes, so its end says nothing.
                whole = old[-1] in b"\r\n" and len(old) < _FULL_BUFFER_BYTES
        if not whole:
            await self.receive()
        line = await self.receive()
        self._between_lines = True
        return line

    async def _settle(self, request: bytes) -> None:
        """Replies come in order. So once one has come to a new request and then silence, none is pending."""
        await self.send(request)
        async with self._in_time():
            await self._port.read()
        loop = asyncio.get_running_loop()
        give_up_s = loop.time() + _MOST_SETTLING_TIMEOUTS * self._timeout_s
        try:
            while loop.time() < give_up_s:
                await asyncio.wait_for(self._port.read(), self._timeout_s)
        except TimeoutError:
            self.unsettled = False
        else:
            raise LinkError("it keeps sending without being asked")

    @asynccontextmanager
    async def _in_time(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self._timeout_s):
                yield
        except TimeoutError:
            what = "only part of a reply" if self._received.strip() else "no reply"
            raise SilenceError(f"{what} from {self._port} in {self._timeout_s:g} s") from None
