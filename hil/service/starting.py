"""Starts one channel in a running lab. All that could refuse it comes before anything is changed."""

import asyncio
from functools import partial
from pathlib import Path

from drivers.links.pool import Links
from drivers.roles import SIMULATED
from estimator import Event
from hil.config.bench import Config, load_config
from hil.control.claims import TAKEN
from hil.control.memory import catch_up
from hil.core.errors import InputError, RunError
from hil.recording.reader import Run
from hil.recording.resume import RecordedState, recorded_state_of
from hil.recording.setups import Setup, note_setup, other_model, other_readings, setup_of
from hil.service.bench import Parts
from hil.service.lab import Lab, Slot


async def start_channel(lab: Lab, config_path: Path, name: str, *, arm: bool, new_cell: bool) -> Slot:
    """RunError says why not."""
    before, bench, links = lab.slots.get(name), lab.bench, lab.bench.links.lease()
    if before:
        await _make_way(before, may_replace=arm and not new_cell)
    try:
        config = await asyncio.to_thread(load_config, config_path)
        _check_fit(lab, config, config_path, name)
        parts, setup, new_model, new_test = await asyncio.to_thread(
            _prepare, lab, config, name, links, new_cell
        )
        cyclers = {other: slot.parts.settings.cycler_address for other, slot in lab.slots.items()}
        bench.latch.follow(cyclers | {name: parts.settings.cycler_address})
        if not parts.owns_cycler and parts.settings.may_switch_off:
            raise InputError(f"{name}: {TAKEN}")
        if (trip := bench.latch[name].trip) and not arm:
            raise InputError(f"{name} has tripped ({trip}); look at the cell, then add --arm")
        if before and not before.ended.is_set():
            await lab.recorder.change(
                lambda _: None
            )  # it must not be ended for a start that cannot be recorded
            before.stop.set()
            await before.ended.wait()
        await lab.recorder.change(partial(note_setup, name=name, setup=setup, new_test=new_test))
        earlier = await asyncio.to_thread(_state, lab, name)
        channel = await asyncio.to_thread(
            bench.channel, parts, earlier, max(0.0, lab.time_left_s()), armed=arm
        )
        if lab.is_closing:
            raise RunError("the service is ending")
    except BaseException:
        await links.aclose()
        raise
    done = f"started test {earlier.test}" + ", for a new cell" * new_test + ", armed" * arm
    if new_model:
        done += f". It had another {new_model}, so the observer learns again from the record"
    channel.opening_events.insert(0, Event("info", "command_done", done))
    return lab.launch(channel, parts)


async def _make_way(slot: Slot, *, may_replace: bool) -> None:
    """Only a channel that waits for --arm is replaced while it runs."""
    name, supervisor = slot.channel.name, slot.channel.supervisor
    if supervisor.state.output == "unknown" and supervisor.may_act:
        raise InputError(f"{name} is still trying to switch its output off")
    if supervisor.ended.is_set():
        await slot.ended.wait()
    elif not slot.ended.is_set() and (supervisor.is_driving or not may_replace):
        raise InputError(f"{name} is {supervisor.state.mode}; stop it first")


def _check_fit(lab: Lab, config: Config, path: Path, name: str) -> None:
    if name not in config.channels:
        raise InputError(f"{path} has no channel {name!r}; it has {', '.join(config.channels) or 'none'}")
    for key in ("name", "period_s"):
        if (running := getattr(lab.bench.config.bench, key)) != getattr(config.bench, key):
            raise InputError(f"{path}: bench.{key} must stay {running!r} while the service runs")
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


def _prepare(
    lab: Lab, config: Config, name: str, links: Links, new_cell: bool
) -> tuple[Parts, Setup, str | None, bool]:
    """Also what of the model has changed, and whether a test begins after another."""
    parts, new_model, new_test = lab.bench.parts_of(name, config, links), None, False
    with Run(lab.folder) as run:
        if name in run.channel_names():
            recorded, new_test = run.channel(name), new_cell
            if not new_cell and (difference := other_readings(recorded, parts.settings)):
                raise InputError(
                    f"{name}: this test was run with another {difference}; undo that, or add --new-cell"
                )
            new_model = None if new_cell else other_model(recorded, parts.settings)
    lab.bench.latch.read()
    lab.bench.get_ready(parts)
    return parts, setup_of(config, name), new_model, new_test


def _state(lab: Lab, name: str) -> RecordedState:
    with Run(lab.folder) as run:
        earlier = recorded_state_of(run.channel(name), run_goes_on=True)
    progress = earlier.progress
    catch_up(progress, lab.bench.latch[name], earlier.test)
    if progress.pop("stopped", False) and "protocol" in progress:
        progress["protocol"] = progress["protocol"] | {"paused": False}
    return earlier
