"""Delivers messages to the broker in order, from a bounded queue, and reconnects when it has to."""

import asyncio
import logging
import random
import socket
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import version
from typing import NamedTuple, Self

import aiomqtt
from pydantic_core import to_json

from hil.errors import InputError, RunError
from hil.mqtt.client import explained, new_client, new_identifier
from hil.mqtt.settings import Broker

_log = logging.getLogger(__name__)

_MOST_QUEUED = 100_000
_ROOM_BELOW = 1000
_BATCH = 100
_FAREWELL_S = 2.0
_RETRY_S = (0.25, 10.0)


class _Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class Publisher:
    """Publishes under `root`, and keeps `root/status` true. Use it as an async context manager.

    A refused login or certificate fails at once. A broker that is merely away does so only if `required`.
    """

    def __init__(self, broker: Broker, root: str, *, required: bool = False, timeout_s: float = 10.0) -> None:
        self._broker, self._root, self._required, self._timeout_s = broker, root, required, timeout_s
        self._identifier = new_identifier()
        self._online, self._offline = (
            self._message("status", {"state": state, "version": version("swellbench")}, retain=True)
            for state in ("online", "offline")
        )
        self._queue = deque[_Message]()
        self._retained: dict[str, _Message] = {}
        self._handlers: dict[str, Callable[[bytes, bool], None]] = {}
        self._dropped = 0
        self._connected = self._closing = False
        self._work, self._room, self._tried = asyncio.Event(), asyncio.Event(), asyncio.Event()

    def send(self, subtopic: str, payload: Mapping[str, object], *, retain: bool = False) -> None:
        """Never waits. When the queue is full, its oldest message is dropped and counted."""
        if len(self._queue) >= _MOST_QUEUED:
            self._queue.popleft()
            self._dropped += 1
        message = self._message(subtopic, payload, retain)
        if retain:
            self._retained[subtopic] = message
        self._queue.append(message)
        self._work.set()

    def subscribe(self, subtopic: str, handler: Callable[[bytes, bool], None]) -> None:
        """Before it is entered. The handler gets each payload, and whether the broker had retained it."""
        self._handlers[f"{self._root}/{subtopic}"] = handler

    async def room(self) -> None:
        """Where time is simulated, this keeps it from outrunning a broker that is there."""
        while self._connected and len(self._queue) > _ROOM_BELOW:
            self._room.clear()
            await self._room.wait()
        if self._task.done():
            self._task.result()

    async def __aenter__(self) -> Self:
        _require_socket_watching()
        self._task = asyncio.create_task(self._deliver(), name="publisher")
        self._task.add_done_callback(lambda _: self._tried.set())
        await self._tried.wait()
        await self.room()
        return self

    async def __aexit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._closing = True
        self._work.set()
        if not self._connected:
            self._task.cancel()
        await asyncio.wait([self._task])
        if not self._task.cancelled():
            self._task.result()
        if (lost := self._dropped + len(self._queue)) and failure is None:
            raise RunError(f"{lost} messages never reached the broker at {self._broker}")

    def _message(self, subtopic: str, payload: Mapping[str, object], retain: bool) -> _Message:
        return _Message(f"{self._root}/{subtopic}", to_json(payload, inf_nan_mode="null"), retain)

    async def _deliver(self) -> None:
        retry_s, longest_retry_s = _RETRY_S
        while True:
            try:
                await self._session()
            except* aiomqtt.MqttError as errors:
                self._explain(errors.exceptions[0])
                retry_s = _RETRY_S[0] if self._connected else min(2 * retry_s, longest_retry_s)
            finally:
                self._connected = False
                self._room.set()
            self._tried.set()
            if self._closing:
                return
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))

    def _explain(self, error: Exception) -> None:
        failure = explained(error, self._broker)
        if self._required or (isinstance(failure, InputError) and not self._tried.is_set()):
            raise failure
        if self._connected or not self._tried.is_set():
            _log.warning(
                "no broker answers at %s (%s); messages are queued until one does", self._broker, error
            )

    async def _session(self) -> None:
        will = aiomqtt.Will(self._offline.topic, self._offline.payload, qos=1, retain=True)
        async with new_client(self._broker, self._identifier, self._timeout_s, will) as client:
            try:
                if self._tried.is_set():
                    _log.info("connected to %s; %d messages dropped so far", self._broker, self._dropped)
                self._connected = True
                await _publish(client, [self._online, *self._retained.values()])
                if self._handlers:
                    await client.subscribe([(topic, 1) for topic in self._handlers])
                self._tried.set()
                async with asyncio.TaskGroup() as tasks:
                    watching = tasks.create_task(self._listen(client))
                    await self._drain(client)
                    watching.cancel()
            finally:
                # Leaving the client always disconnects politely, which makes the broker discard the will.
                with suppress(aiomqtt.MqttError):
                    await client.publish(
                        self._offline.topic, self._offline.payload, 1, True, timeout=_FAREWELL_S
                    )

    async def _listen(self, client: aiomqtt.Client) -> None:
        """Also raises as soon as the link drops."""
        async for message in client.messages:
            if handler := self._handlers.get(message.topic.value):
                handler(bytes(message.payload), message.retain)

    async def _drain(self, client: aiomqtt.Client) -> None:
        while self._queue or not self._closing:
            await self._work.wait()
            batch = [self._queue.popleft() for _ in range(min(_BATCH, len(self._queue)))]
            try:
                await _publish(client, batch)
            except BaseException:
                self._queue.extendleft(reversed(batch))
                raise
            self._room.set()
            if not self._queue:
                self._work.clear()


async def _publish(client: aiomqtt.Client, messages: list[_Message]) -> None:
    """Tasks start in the order that they are made, so the messages leave in order without waiting in turn."""
    outcomes = await asyncio.gather(
        *(client.publish(topic, payload, qos=1, retain=retain) for topic, payload, retain in messages),
        return_exceptions=True,
    )
    for outcome in outcomes:
        if outcome is not None:
            raise outcome


def _require_socket_watching() -> None:
    loop = asyncio.get_running_loop()
    with socket.socket() as probe:
        try:
            loop.add_reader(probe, lambda: None)
        except NotImplementedError:
            raise RunError(
                f"{type(loop).__name__} has no add_reader, which MQTT needs: use asyncio.SelectorEventLoop"
            ) from None
        loop.remove_reader(probe)
