"""Starts one channel in a running lab. All that could refuse it comes before anything is changed."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from drivers.links.pool import Links
from drivers.roles import SIMULATED
from drivers.schedules.position import Position
from estimator import Event
from hil.config.bench import Config
from hil.control.claims import TAKEN
from hil.control.memory import catch_up
from hil.core.errors import InputError, RunError
from hil.recording.reader import Run
from hil.recording.resume import RecordedState, recorded_state_of
from hil.recording.setups import Setup, note_setup, other_model, other_readings, setup_of
from hil.service.bench import Parts
from hil.service.lab import Lab, Slot


class _Plan(NamedTuple):
    parts: Parts
    setup: Setup
    new_test: bool
    remark: str


async def start_channel(
    lab: Lab, reload: Callable[[], Config], name: str, *, arm: bool, new_cell: bool
) -> tuple[Slot, str]:
    """Also gives a remark on what has changed. RunError says why not."""
    before, bench, links = lab.slots.get(name), lab.bench, lab.bench.links.lease()
    if before:
        await _make_way(before, may_replace=arm and not new_cell)
    await lab.recorder.change(lambda _: None)  # nothing is ended for a start that cannot be recorded
    plan = None
    try:
        config = await asyncio.to_thread(reload)
        _check_fit(lab, config, name)
        plan = await asyncio.to_thread(_plan, lab, config, name, links, new_cell)
        cyclers = {other: slot.parts.settings.cycler_address for other, slot in lab.slots.items()}
        bench.latch.follow(cyclers | {name: plan.parts.settings.cycler_address})
        if not plan.parts.owns_cycler and plan.parts.settings.may_switch_off:
            raise InputError(f"{name}: {TAKEN}")
        if (trip := bench.latch[name].trip) and not arm:
            raise InputError(f"{name} has tripped ({trip}); look at the cell, then add --arm")
        if before:
            before.stop.set()
            await before.ended.wait()
        done = "started" + " for a new cell" * new_cell + ", armed" * arm + plan.remark
        return await _launch(lab, plan, Event("info", "command_done", done), armed=arm), plan.remark
    except BaseException:
        await links.aclose()
        if plan:
            bench.give_up(plan.parts)
        raise


async def begin_next_test(lab: Lab, before: Slot) -> None:
    """For a channel that has ended because its file holds another test now."""
    name, links = before.channel.name, lab.bench.links.lease()
    message = (
        "the log no longer begins with the rows that were read, so it is taken as the channel's next test"
    )
    try:
        plan = await asyncio.to_thread(_plan, lab, before.parts.config, name, links, True)
        await _launch(lab, plan, Event("warning", "log_replaced", message), armed=False)
    except RunError as error:
        await links.aclose()
        if not lab.is_closing:
            before.channel.supervisor.fail("channel_failed", f"{message}, which cannot begin: {error}")


async def _launch(lab: Lab, plan: _Plan, event: Event, *, armed: bool) -> Slot:
    name, left_s = plan.parts.name, max(0.0, lab.time_left_s())
    await lab.recorder.change(partial(note_setup, name=name, setup=plan.setup, new_test=plan.new_test))
    earlier = await asyncio.to_thread(_state, lab, name)
    channel = await asyncio.to_thread(lab.bench.channel, plan.parts, earlier, left_s, armed=armed)
    if lab.is_closing:
        raise RunError("the service is ending")
    channel.opening_events.insert(0, event)
    return lab.launch(channel, plan.parts)


async def _make_way(slot: Slot, *, may_replace: bool) -> None:
    """Only a channel that waits for --arm is replaced while it runs."""
    name, supervisor = slot.channel.name, slot.channel.supervisor
    if supervisor.state.output == "unknown" and supervisor.may_act:
        raise InputError(f"{name} is still trying to switch its output off")
    if supervisor.ended.is_set():
        await slot.ended.wait()
    elif not slot.ended.is_set() and (supervisor.is_driving or not may_replace):
        raise InputError(f"{name} is {supervisor.state.mode}; stop it first")


def _check_fit(lab: Lab, config: Config, name: str) -> None:
    if name not in config.channels:
        raise InputError(f"the config has no channel {name!r}; it has {', '.join(config.channels) or 'none'}")
    for key in ("name", "period_s"):
        if (running := getattr(lab.bench.config.bench, key)) != getattr(config.bench, key):
            raise InputError(f"bench.{key} must stay {running!r} while the service runs")
    settings = config.channels[name]
    if lab.bench.speed != 1 and set(settings.drivers.values()) != {SIMULATED}:
        raise InputError(f"{name} has a real instrument, and this service does not run in real time")
    for other, slot in lab.slots.items():
        theirs = slot.parts.settings
        is_twin = (
            other != name and settings.cycler_address and settings.cycler_address == theirs.cycler_address
        )
        if is_twin and not slot.ended.is_set() and (settings.protocol or theirs.protocol):
            raise InputError(f"{name} names the cycler channel that {other} is running on")


def _plan(lab: Lab, config: Config, name: str, links: Links, new_cell: bool) -> _Plan:
    parts, setup, remark = lab.bench.parts_of(name, config, links), setup_of(config, name), ""
    lab.bench.latch.read()
    with Run(lab.folder) as run:
        recorded = run.channel(name) if name in run.channel_names() else None
        if recorded and recorded.count() and not new_cell:
            if difference := other_readings(recorded, parts.settings):
                raise InputError(
                    f"{name}: this test was run with another {difference}; undo that, or add --new-cell"
                )
            if difference := other_model(recorded, parts.settings):
                remark += f". It had another {difference}, so the observer learns again from the record"
            remark += _remark_on_the_protocol(parts, recorded.progress().get("protocol"))
        new_test = bool(new_cell and recorded and recorded.count())  # an empty one is used again
    lab.bench.get_ready(parts)
    return _Plan(parts, setup, new_test, remark)


def _remark_on_the_protocol(parts: Parts, progress: dict[str, object] | None) -> str:
    if not (progress and parts.settings.protocol):
        return ""
    position = Position(parts.settings.protocol, lambda share: False)
    if not position.go_on_from(progress):
        return ". A step that was done has changed, so the protocol begins anew"
    if not position.step:
        raise InputError(f"{parts.name}: its protocol has ended; add steps to it, or start with --new-cell")
    return ""


def _state(lab: Lab, name: str) -> RecordedState:
    with Run(lab.folder) as run:
        earlier = recorded_state_of(run.channel(name), run_goes_on=True)
    progress = earlier.progress
    catch_up(progress, lab.bench.latch[name], earlier.test)
    if progress.pop("stopped", False) and "protocol" in progress:
        progress["protocol"] = progress["protocol"] | {"paused": False}
    return earlier
