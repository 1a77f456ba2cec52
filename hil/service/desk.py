"""Carries out `status`, `channel` and `note` in a running lab."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from drivers.settings import Settings
from estimator import Event
from hil.config.bench import Config
from hil.core.errors import InputError, RunError
from hil.service.inbox import Inbox
from hil.service.lab import Lab, Slot
from hil.service.starting import begin_next_test, start_channel
from hil.service.terminal import printable, status_line

_LOOK_EVERY_S, _CHECK_EVERY_S = 0.1, 0.02
_LONGEST_NOTE = 2000


class _Request(Settings):
    action: Literal["status", "note", "start", "stop", "pause", "resume", "skip"]
    channel: Annotated[str, Field(max_length=1000)] | None = None
    text: str = ""
    arm: bool = False
    new_cell: bool = False


class Desk:
    """A channel's commands are done in turn, and hold up no other channel's."""

    def __init__(self, lab: Lab, inbox: Inbox, reload: Callable[[], Config]) -> None:
        self._lab, self._inbox, self._reload = lab, inbox, reload
        self._turns = defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._starting = asyncio.Lock()  # two channels must not both find one cycler free
        lab.after_its_end = self._follow_a_replaced_log

    async def serve(self) -> None:
        while True:
            for path, content in await asyncio.to_thread(self._inbox.take):
                self._lab.keep_up_for(self._answer(path, content))
            await asyncio.sleep(_LOOK_EVERY_S)

    async def _answer(self, path: Path, content: bytes) -> None:
        try:
            text, status = await self._do(_Request.model_validate_json(content)), 0
        except ValidationError:
            text, status = "the service cannot read the command; check its text, and use one version", 2
        except RunError as error:
            text, status = str(error), error.exit_status
        except Exception as error:  # no command may end another channel's test
            logging.getLogger(__name__).exception("a command failed")
            text, status = f"the command failed with {type(error).__name__}: {error}", 1
        await asyncio.to_thread(self._inbox.answer, path, text, status)

    async def _do(self, request: _Request) -> str:
        lab, name = self._lab, request.channel
        if request.action == "status":
            return "\n".join(_lines(lab)) or "No channel has been started."
        try:
            if request.action == "note":
                return self._note(request)
            if request.action != "start":
                return await self._steer(request)
            async with self._turns[name or ""]:
                return await self._start(request)
        except RunError as error:
            message = f"{request.action} is refused: {error}"
            if name in lab.slots:
                lab.slots[name].channel.tell(Event("warning", "command_refused", message))
            else:
                logging.getLogger(__name__).warning("%s", printable(message))
            raise
        finally:
            await lab.recorder.write()

    def _note(self, request: _Request) -> str:
        if not 0 < len(request.text.strip()) <= len(request.text) <= _LONGEST_NOTE:
            raise InputError(f"a note has from 1 to {_LONGEST_NOTE} characters")
        slots = list(self._lab.slots.values()) if request.channel is None else [self._slot(request.channel)]
        if not slots:
            raise InputError("a note belongs to a channel's test, and no channel has been started")
        for slot in slots:
            slot.channel.tell(Event("info", "note", request.text))
        return f"Noted for {slots[0].channel.name if len(slots) == 1 else f'{len(slots)} channels'}."

    async def _start(self, request: _Request) -> str:
        name = request.channel or ""
        if name in self._lab.slots:
            await _until(self._lab.slots[name], lambda slot: slot.channel.supervisor.has_started)
        async with self._starting:
            slot, remark = await start_channel(
                self._lab, self._reload, name, arm=request.arm, new_cell=request.new_cell
            )
        self._lab.awaited.add(name)
        await _until(slot, lambda slot: slot.channel.supervisor.has_started)
        supervisor = slot.channel.supervisor
        await supervisor.memory.saved()
        if supervisor.state.mode in ("failed", "stopped") or not supervisor.has_started:
            raise RunError(f"{name}: {supervisor.failure or 'it was stopped as it started'}")
        self._lab.awaited.discard(name)
        if supervisor.protocol_driver and supervisor.state.mode == "monitoring":
            remark += ". To drive its cycler, look at the cell, then start it again with --arm"
        return f"{name} is {supervisor.state.mode}, in test {slot.channel.description['test']}{remark}."

    async def _steer(self, request: _Request) -> str:
        async with self._turns[request.channel or ""]:  # but a stop must not wait for the next set-point
            slot = self._slot(request.channel)
            await _until(slot, lambda slot: slot.channel.supervisor.has_started)
            name, supervisor = slot.channel.name, slot.channel.supervisor
            if refusal := supervisor.command(request.action):
                raise InputError(f"{name}: {refusal}")
        if request.action == "stop":
            self._lab.awaited.add(name)
            await _until(slot, lambda slot: slot.channel.supervisor.state.output == "unknown")
        elif protocol_driver := supervisor.protocol_driver:
            await _until(slot, lambda _: protocol_driver.has_obeyed or supervisor.state.output == "unknown")
        await supervisor.memory.saved()
        if supervisor.state.output == "unknown":
            raise RunError(
                f"{name} is {supervisor.state.mode}, but THE OUTPUT MAY STILL BE ON; check it by hand"
            )
        return f"{name} is {supervisor.state.mode}."

    async def _follow_a_replaced_log(self, slot: Slot) -> None:
        channel = slot.channel
        if channel.streamed and channel.streamed.has_another_test:
            async with self._turns[channel.name]:
                if self._lab.slots[channel.name] is slot and not channel.supervisor.is_stopped:
                    await begin_next_test(self._lab, slot)

    def _slot(self, name: str | None) -> Slot:
        if name not in self._lab.slots:
            known = ", ".join(self._lab.slots) or "none"
            raise InputError(f"the service has not started a channel {name!r}; it has {known}")
        return self._lab.slots[name]


def _lines(lab: Lab) -> Iterator[str]:
    for name, slot in lab.slots.items():
        channel, why = slot.channel, lab.explainer.explanation(name)
        line = status_line(name, channel.description, channel.supervisor.state, channel.last_report)
        words = " ".join(filter(None, (why["reason"], why["advice"], *(why["also"] or "").splitlines())))
        yield f"{line}  |  {printable(words)}" if words else line


async def _until(slot: Slot, condition: Callable[[Slot], bool]) -> None:
    """Or until the channel has ended."""
    while not (slot.ended.is_set() or condition(slot)):  # noqa: ASYNC110
        await asyncio.sleep(_CHECK_EVERY_S)
