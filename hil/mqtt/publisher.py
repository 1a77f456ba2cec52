"""Keeps a connection to the broker, and delivers an outbox over it."""

import asyncio
import logging
import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

import aiomqtt

from estimator import Event
from hil.config.mqtt import Broker
from hil.core.errors import InputError
from hil.core.messages import Backlog, Estimated, Listener, Notice, Report
from hil.mqtt.client import Client, explained, new_client, require_socket_watching
from hil.mqtt.encoding import health_message, notice_parcel, report_parcel
from hil.mqtt.outbox import Message, Outbox, Parcel
from hil.mqtt.status import Status

_log = logging.getLogger(__name__)

_BATCH = 100
_ROOM_BELOW, _PACED_ROOM_BELOW = 500, 100
_TIMEOUT_S = 10.0
_STALLED_S = 1.0
_FIRST_TRY_S = 1.0
_FAREWELL_S = 2.0
_RETRY_S = (0.25, 10.0)
# A broker that restarts has its subscribers to get back, and may have lost what it took last.
_SUBSCRIBERS_RETURN_S = 3.0
_REPEATED_S = 2.0
# A broker drops what a subscriber cannot take, so a backlog goes out at this many samples a second more.
_CATCH_UP_PER_S = 500.0

Handler = Callable[[bytes, bool], None]


class Publisher(Listener):
    """Publishes under `root`, and keeps `root/status` true. Use it as an async context manager.

    A refused login or certificate fails at once. A broker that is merely away does so only if `required`.
    """

    def __init__(
        self,
        broker: Broker,
        root: str,
        outbox: Outbox,
        *,
        samples_per_s: float = math.inf,
        required: bool = False,
    ) -> None:
        self._broker, self._root, self.outbox = broker, root, outbox
        self.samples_per_s, self._required = samples_per_s, required
        self._room_below = _ROOM_BELOW if samples_per_s == math.inf else _PACED_ROOM_BELOW
        self.alarm: Callable[[Event], None] = lambda event: None
        self.hurry = asyncio.Event()
        """Once it is set, the exit no longer waits for a long backlog."""
        self._status = Status()
        self._handlers: dict[str, list[Handler]] = {f"{root}/status": [self._on_status]}
        self._subscribed: set[str] = set()
        self._retained: dict[str, Message] = {}
        self._unsent: dict[str, Message] = {}
        self._latest: dict[str, Report] = {}
        self._connected = self._closing = self._was_away = False
        self._answered_s, self._dropped = -math.inf, 0
        self._work, self._progress, self._tried = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @property
    def instance(self) -> str:
        return self._status.instance

    @property
    def is_connected(self) -> bool:
        return self._connected

    def on_report(self, report: Report) -> None:
        self._latest[report.channel] = report
        self.outbox.add(report_parcel(report))
        self._work.set()

    def on_backlog(self, channel: str, backlog: Backlog, estimated: Estimated | None) -> None:
        self.outbox.delivered[channel, "samples"] = backlog.first_seq + len(backlog.times_s) - 1

    def on_notice(self, notice: Notice) -> None:
        parcel = notice_parcel(notice)
        if isinstance(notice.content, Event):
            self.outbox.add(parcel)
            self._work.set()
        else:
            self.retain(*parcel.messages)

    def retain(self, message: Message) -> None:
        """It goes ahead of any backlog, and again on each new connection."""
        self._retained[message.subtopic] = self._unsent[message.subtopic] = message
        self._work.set()

    @contextmanager
    def subscribed(self, topic: str, handler: Handler) -> Iterator[None]:
        """The handler gets each payload, and whether the broker had retained it."""
        self._handlers.setdefault(topic, []).append(handler)
        self._work.set()
        try:
            yield
        finally:
            self._handlers[topic].remove(handler)

    async def room(self) -> None:
        """Keeps what runs faster than real time from outrunning a broker that answers."""
        while self._connected and len(self.outbox) > self._room_below:
            patience_s = self._answered_s + (_TIMEOUT_S if self._required else _STALLED_S) - time.monotonic()
            if patience_s <= 0:
                break
            self._progress.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._progress.wait(), patience_s)
        if self._task.done():
            self._task.result()

    async def __aenter__(self) -> Self:
        require_socket_watching()
        self._task = asyncio.create_task(self._deliver(), name="publisher")
        self._task.add_done_callback(lambda _: self._tried.set())
        with suppress(TimeoutError):
            await asyncio.wait_for(self._tried.wait(), None if self._required else _FIRST_TRY_S)
        if self._task.done():
            self._task.result()
        self._tried.set()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closing = True
        self._work.set()
        while self._connected and not self._task.done():
            hurried = self.hurry.is_set()
            await asyncio.wait([self._task], timeout=_FAREWELL_S if hurried else _RETRY_S[0])
            if hurried:
                break
        self._task.cancel()
        await asyncio.wait([self._task])
        if not self._task.cancelled():
            self._task.result()
        if self.outbox:
            _log.warning("%d samples and events have not reached %s", len(self.outbox), self._broker)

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
                self._progress.set()
            self._tried.set()
            if self._closing:
                return
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))

    def _explain(self, error: Exception) -> None:
        failure = explained(error, self._broker)
        if self._required or (isinstance(failure, InputError) and not self._tried.is_set()):
            raise failure
        if self._connected or not self._was_away:
            _log.warning("%s. Sampling goes on, and subscribers will get what they miss", failure)
        self._was_away = True

    async def _session(self) -> None:
        offline = self._status.offline
        will = aiomqtt.Will(f"{self._root}/{offline.subtopic}", offline.payload, qos=1, retain=True)
        async with new_client(self._broker, self._status.instance, _TIMEOUT_S, will) as client:
            try:
                self._subscribed.clear()
                await self._subscribe(client)
                self._connected, self._unsent = True, {}
                await self._send(client, [self._status.online, *self._retained.values()])
                self._tried.set()
                async with asyncio.TaskGroup() as tasks:
                    listening = tasks.create_task(self._listen(client))
                    if self._was_away:
                        _log.info(
                            "connected to %s, with %d samples to catch up", self._broker, len(self.outbox)
                        )
                        await asyncio.sleep(_SUBSCRIBERS_RETURN_S)
                    await self._drain(client)
                    listening.cancel()
                await self._send(client, [health_message(report) for report in self._latest.values()])
            finally:
                # Leaving the client always disconnects politely, which makes the broker discard the will.
                with suppress(aiomqtt.MqttError):
                    await client.publish(will.topic, will.payload, 1, True, timeout=_FAREWELL_S)

    async def _subscribe(self, client: Client) -> None:
        while topics := self._handlers.keys() - self._subscribed:
            await client.subscribe([(topic, 1) for topic in topics])
            self._subscribed |= topics

    async def _listen(self, client: Client) -> None:
        """Also raises as soon as the link drops."""
        async for message in client.messages:
            for handler in self._handlers.get(message.topic.value, ()):
                handler(bytes(message.payload), message.retain)

    def _on_status(self, payload: bytes, retained: bool) -> None:
        say_again, twins_host = (False, None) if retained else self._status.hear(payload)
        if say_again:
            self._unsent["status"] = self._status.online
            self._work.set()
        if twins_host is not None:
            message = f"a bench on {twins_host!r} also publishes as {self._root}; give one another bench.name"
            self.alarm(Event("error", "bench_name_clash", message))

    async def _drain(self, client: Client) -> None:
        outbox, recent = self.outbox, deque[tuple[float, list[Parcel]]]()
        try:
            while outbox or self._unsent or not self._closing:
                await self._work.wait()
                await self._subscribe(client)
                batch, began_s = await outbox.take(_BATCH), time.monotonic()
                recent.append((began_s, batch))
                while recent[0][0] < began_s - _REPEATED_S:
                    recent.popleft()
                urgent, self._unsent = self._unsent, {}
                await self._send(
                    client, [*urgent.values(), *(m for parcel in batch for m in parcel.messages)]
                )
                outbox.delivered.update((stream, seq) for stream, seq, _ in batch)
                if len(outbox) > _BATCH:
                    await asyncio.sleep(
                        began_s + len(batch) / (self.samples_per_s + _CATCH_UP_PER_S) - time.monotonic()
                    )
                elif not (outbox or self._unsent):
                    self._work.clear()
                    self._report_drops()
        except BaseException:
            # At the end, only the last batch is in doubt.
            in_doubt = list(recent)[-1:] if self._closing else recent
            outbox.put_back([parcel for _, batch in in_doubt for parcel in batch])
            raise

    async def _send(self, client: Client, messages: list[Message]) -> None:
        self._retained.update((m.subtopic, m) for m in messages if m.retain and m.subtopic != "status")
        await client.publish_all(self._root, messages)
        self._answered_s = time.monotonic()
        self._progress.set()

    def _report_drops(self) -> None:
        dropped, self._dropped = self.outbox.dropped - self._dropped, self.outbox.dropped
        if dropped:
            message = f"{dropped} samples and events were never published, being too old or not recorded"
            self.alarm(Event("warning", "messages_dropped", message))
