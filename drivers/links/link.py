"""One conversation at a time with an instrument, over a connection that mends itself."""

import asyncio
import random
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from drivers.interfaces import InstrumentError
from drivers.links.port import LinkError, Port, UnreachableError
from drivers.links.wire import SilenceError, Wire

_Result = TypeVar("_Result")
_Greeting = TypeVar("_Greeting")
_RETRY_S = (0.25, 5.0)
_LEAST_OPENING_S = 5.0


@dataclass(frozen=True)
class Dialect(Generic[_Greeting]):
    """What a link needs to know of its protocol."""

    greet: Callable[[Wire], Awaitable[_Greeting]]
    """Runs on each new connection."""
    cure: str
    """What to check when nothing answers."""
    pause_s: float = 0.0
    """Between a reply and the next request."""


async def no_greeting(wire: Wire) -> None:
    pass


class Link(Generic[_Greeting]):
    greeting: _Greeting

    def __init__(self, port: Port, timeout_s: float, dialect: Dialect[_Greeting]) -> None:
        self.port, self._timeout_s, self._dialect = port, timeout_s, dialect
        self._turn = asyncio.Lock()
        self._talks: dict[Hashable, asyncio.Task[Any]] = {}
        self._wire: Wire | None = None
        self._failure: InstrumentError | None = None
        self._wait_s = self._retry_at_s = 0.0

    async def talk(
        self,
        subject: Hashable,
        conversation: Callable[[Wire], Awaitable[_Result]],
        *,
        urgent: bool = False,
        first_words: bytes = b"",
    ) -> _Result:
        """Callers with the same subject share one conversation, which goes on if they are cancelled.

        An `urgent` one dials at once, however often that has failed. Its `first_words` go out on a new
        connection before the greeting, for an instrument that hears us though we cannot hear it.
        """
        subject = subject, urgent
        if subject not in self._talks or self._talks[subject].done():
            self._talks[subject] = asyncio.create_task(
                self._converse(conversation, urgent, first_words), name=f"{self.port} link"
            )
            # Its callers may all have left, and then nobody else would look at its failure.
            self._talks[subject].add_done_callback(lambda task: task.cancelled() or task.exception())
        return await asyncio.shield(self._talks[subject])

    async def connect(self) -> _Greeting:
        await self.talk(no_greeting, no_greeting)
        return self.greeting

    async def close(self) -> None:
        for task in self._talks.values():
            task.cancel()
        await asyncio.gather(*self._talks.values(), return_exceptions=True)
        await self._hang_up()

    async def _converse(
        self, conversation: Callable[[Wire], Awaitable[_Result]], urgent: bool, first_words: bytes
    ) -> _Result:
        async with self._turn:
            await self._notice_hang_up()
            now_s = asyncio.get_running_loop().time
            if self._wire is None and self._failure and now_s() < self._retry_at_s and not urgent:
                raise self._failure.with_traceback(None)
            try:
                self._wire = wire = self._wire or await self._dial(first_words)
                result = await conversation(wire)
            except InstrumentError as error:
                if isinstance(error, UnreachableError | SilenceError):
                    error.args = (f"{error}: {self._dialect.cure}",)
                if self._wire and not isinstance(error, LinkError):
                    self._wait_s = 0.0  # a refusal or a sentinel shows that the link works
                elif self._wire and not (
                    isinstance(error, UnreachableError) or self.port.recovers_by_reopening
                ):
                    self._wire.unsettled = True
                else:
                    await self._hang_up()
                    self._failure, self._retry_at_s = error, now_s() + self._wait_s * random.uniform(0.5, 1)
                    self._wait_s = min(max(2 * self._wait_s, _RETRY_S[0]), _RETRY_S[1])
                raise
            if conversation is not no_greeting:
                self._wait_s = 0.0
            return result

    async def _notice_hang_up(self) -> None:
        """Servers close idle connections, which need not cost a reading."""
        if self._wire and self.port.recovers_by_reopening:
            try:
                await self._wire.discard()
            except UnreachableError:
                await self._hang_up()

    async def _dial(self, first_words: bytes) -> Wire:
        try:
            await asyncio.wait_for(self.port.open(self._timeout_s), max(self._timeout_s, _LEAST_OPENING_S))
        except TimeoutError:
            raise SilenceError(f"nothing answers at {self.port}") from None
        wire = Wire(self.port, self._timeout_s, self._dialect.pause_s)
        # A serial device knows nothing of our reopening the port, and may yet answer an old request.
        wire.unsettled = self._failure is not None and not self.port.recovers_by_reopening
        if first_words:
            await wire.send(first_words)
        self.greeting = await self._dialect.greet(wire)
        return wire

    async def _hang_up(self) -> None:
        self._wire = None
        with suppress(TimeoutError):
            await asyncio.wait_for(self.port.close(), _LEAST_OPENING_S)
