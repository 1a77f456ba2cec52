"""Runs a bench's channels, which come and go, with the recorder and the publisher that they share."""

import asyncio
import gc
import json
import math
import time
import zlib
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from drivers.cyclers.mqtt import MqttCycler
from estimator import Event
from hil.config.mqtt import Broker
from hil.core.errors import RunError
from hil.core.messages import Listener
from hil.dashboard.pace import DashboardPace
from hil.mqtt.backlog import recorded_outbox
from hil.mqtt.commands import command_in
from hil.mqtt.encoding import description_message
from hil.mqtt.explainer import Explainer
from hil.mqtt.publisher import Publisher
from hil.recording.folder import Recording
from hil.recording.reader import RecordedChannel
from hil.recording.recorder import Recorder
from hil.service.bench import Bench, Parts
from hil.service.channel import Channel

_LOOK_EVERY_S = 1.0
_REPLACED_PER_COLLECTION = 8
_RENEW_EVERY_S = 3600.0


@dataclass
class Slot:
    """A channel stays in its slot after it has ended, until it is started again."""

    channel: Channel
    parts: Parts
    stop: asyncio.Event = field(default_factory=asyncio.Event)
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    until_replaced: ExitStack = field(default_factory=ExitStack)


class Lab:
    """One channel's fault leaves the others running, and is raised once they have all ended."""

    def __init__(
        self,
        bench: Bench,
        channels: Sequence[Channel],
        recording: Recording,
        broker: Broker,
        listeners: Sequence[Listener],
        pace: DashboardPace | None,
        *,
        duration_s: float,
        stays_up: bool,
    ) -> None:
        config = bench.config
        self.bench, self.folder, self._pace = bench, recording.run.folder, pace
        self.slots = {channel.name: Slot(channel, bench.parts.pop(channel.name)) for channel in channels}
        self.awaited = {channel.name for channel in channels if channel.supervisor.is_stopped}
        """The channels that somebody is expected to start."""
        self.is_closing, self._stays_up = False, stays_up or not channels
        self._duration_s, self._began_s = duration_s, time.monotonic()
        self.recorder = Recorder(recording.database, self._progress, self.tell_all)
        outbox = recorded_outbox(
            recording, self.recorder, math.ceil(config.mqtt.catch_up_s / config.bench.period_s)
        )
        self._publisher = Publisher(broker, config.root, outbox, samples_per_s=self._samples_per_s())
        self.explainer = Explainer(self._publisher.retain)
        self._listeners = [self.recorder, *listeners, *filter(None, [pace]), self._publisher, self.explainer]
        self._models: dict[str, int] = {}
        ((self._run_began_s,),) = recording.run.query("SELECT unix_time_s FROM starts ORDER BY rowid LIMIT 1")
        self._busy: set[asyncio.Task[None]] = set()
        self._replaced = 0
        self._crashes: list[Exception] = []
        self._changed = asyncio.Event()
        self.after_its_end: Callable[[Slot], Awaitable[None]] = lambda slot: asyncio.sleep(0)

    async def run(self, stop: asyncio.Event, serve: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Until `stop` is set, or there is no more to do or wait for. `serve` runs meanwhile."""
        self._publisher.alarm, self._publisher.hurry = self.tell_all, stop
        for slot in self.slots.values():
            self._announce(slot)
        async with self.recorder, self._publisher:
            async with asyncio.TaskGroup() as self._tasks:
                self._began_s = time.monotonic()
                for slot in self.slots.values():
                    self.keep_up_for(self._run(slot))
                stopping = self._tasks.create_task(stop.wait())
                stopping.add_done_callback(lambda _: self._changed.set())
                chores = [stopping, *map(self._tasks.create_task, (serve(), self._renew_claims()))]
                while not stop.is_set() and (self._busy or self._is_waiting()):
                    self._changed.clear()
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._changed.wait(), _LOOK_EVERY_S)
                self.is_closing = True
                for task in chores:
                    task.cancel()
                for slot in self.slots.values():
                    slot.stop.set()
            self._raise_failures()

    def keep_up_for(self, work: Coroutine[Any, Any, None]) -> None:
        def forget(task: asyncio.Task[None]) -> None:
            self._busy.discard(task)
            self._changed.set()

        self._busy.add(task := self._tasks.create_task(work))
        task.add_done_callback(forget)

    def launch(self, channel: Channel, parts: Parts) -> Slot:
        """Any earlier channel of its name has ended."""
        if before := self.slots.get(channel.name):
            channel.follow(before.channel)
            self.bench.give_up(before.parts)
            before.until_replaced.close()
            # An ended channel leaves few objects but large arrays, so Python would not collect them for long.
            self._replaced += 1
            if not self._replaced % _REPLACED_PER_COLLECTION:
                gc.collect()
        slot = self.slots[channel.name] = Slot(channel, parts)
        self._publisher.samples_per_s = self._samples_per_s()
        self._announce(slot)
        self.keep_up_for(self._run(slot))
        return slot

    def time_left_s(self) -> float:
        """Of --duration, in bench time."""
        speed = self.bench.speed
        return self._duration_s - (speed * (time.monotonic() - self._began_s) if speed < math.inf else 0.0)

    def tell_all(self, event: Event) -> None:
        for slot in self.slots.values():
            slot.channel.tell(event)

    def is_in_control(self) -> bool:
        return any(slot.channel.supervisor.is_in_control for slot in self.slots.values())

    def _is_waiting(self) -> bool:
        if self.bench.speed == math.inf and self._duration_s < math.inf:
            return False  # which passes in no time
        return bool(self._stays_up or self.awaited) and self.time_left_s() > 0

    def _announce(self, slot: Slot) -> None:
        channel = slot.channel
        channel.listeners = self._listeners
        description = channel.description | {"run_unix_time_s": self._run_began_s}
        self._publisher.retain(description_message(channel.name, self._publisher.instance, description))
        earlier = channel.continuity.earlier
        model = self._models[channel.name] = _model_of(earlier.recorded)
        of_model, lasting = earlier.progress.get("reasons", (model, {}))
        if of_model != model:  # its observer will never end what another one began
            lasting = {code: text for code, text in lasting.items() if code == "plating_seen"}
        self.explainer.begin(channel.name, description, lasting, channel.last_report)
        subscribed, until_its_end = self._publisher.subscribed, slot.parts.links.at_close
        if channel.takes_commands:  # an ended channel still says why it refuses
            topic = f"{self.bench.config.root}/{channel.name}/command"
            slot.until_replaced.enter_context(subscribed(topic, partial(_obey, channel)))
        if isinstance(stream := slot.parts.instruments.stream, MqttCycler):
            until_its_end.enter_context(subscribed(stream.topic, stream.on_message))

    async def _run(self, slot: Slot) -> None:
        try:
            await slot.channel.run(self._listeners, slot.stop, self._room)
        except* Exception as errors:
            error = errors.exceptions[0]
            slot.channel.supervisor.fail("channel_failed", f"{type(error).__name__}: {error}")
            self._crashes.append(error)
        finally:
            self.explainer.keep_latest(slot.channel.name)
            await slot.parts.links.aclose()
            slot.ended.set()
        await self.after_its_end(slot)

    def _progress(self) -> dict[str, dict[str, object]]:
        states = {name: slot.channel.continuity.progress() for name, slot in self.slots.items()}
        for name, model in self._models.items():
            states[name]["reasons"] = model, self.explainer.lasting(name)
        for (name, kind), seq in self._publisher.outbox.delivered.items():
            states[name][f"delivered_{kind}"] = seq
        return states

    async def _room(self) -> None:
        await self.recorder.room()
        if self.bench.speed > 1:
            await self._publisher.room()
            if self._pace and self._publisher.is_connected:
                await self._pace.room()

    def _samples_per_s(self) -> float:
        return max(1, len(self.slots)) * self.bench.speed / self.bench.config.bench.period_s

    async def _renew_claims(self) -> None:
        while True:
            await asyncio.to_thread(self.bench.claims.renew)
            await asyncio.sleep(_RENEW_EVERY_S)

    def _raise_failures(self) -> None:
        if self._crashes:
            raise self._crashes[0]
        supervisors = {name: slot.channel.supervisor for name, slot in self.slots.items()}
        if failures := [f"{name}: {each.failure}" for name, each in supervisors.items() if each.failure]:
            raise RunError(
                failures[0] + (f" (and {len(failures) - 1} more channels)" if failures[1:] else "")
            )


def _model_of(recorded: RecordedChannel | None) -> int:
    model = recorded and (recorded.cell_file, recorded.settings.get("observer"))
    return zlib.crc32(json.dumps(model, sort_keys=True).encode())


def _obey(channel: Channel, payload: bytes, retained: bool) -> None:
    refusal: str | None = "a retained command may be old, so it is ignored"
    if not retained:
        word = command_in(payload)
        refusal = channel.supervisor.command(word) if word else "send stop, pause or resume"
    if refusal and payload:  # an empty one only clears what was retained
        channel.tell(Event("warning", "command_refused", refusal))
