"""Runs one channel of a simulated bench at full speed, with no broker, into a run's folder."""

import asyncio
import json
import math
import os
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from numbers import Real
from pathlib import Path
from typing import Any

from hil.config.bench import DEFAULT_BENCH, Config, config_from, load_config
from hil.control.claims import Claims
from hil.control.latch import Latch
from hil.core.console import say_if_compiling
from hil.core.errors import InputError
from hil.recording.folder import recording_in
from hil.recording.recorder import Recorder
from hil.service.bench import Bench
from swellbench.output_files import with_home

AnyConfig = str | os.PathLike[str] | Mapping[str, Any] | None
_LOOK_EVERY_S = 0.1


def simulated_config(config: AnyConfig) -> Config:
    """With nothing that would reach beyond this PC."""
    if isinstance(config, Mapping):
        loaded = config_from(json.loads(json.dumps(config, default=_plain)), "the config", Path())
    else:
        loaded = load_config(Path(with_home(DEFAULT_BENCH if config is None else config)))
    for name, channel in loaded.channels.items():
        if real := [role for role, driver in channel.drivers.items() if driver != "sim"]:
            raise InputError(f'channels.{name}.{real[0]} is real; a simulated bench has only driver = "sim"')
    mqtt = type(loaded.mqtt)(prefix=loaded.mqtt.prefix)
    return loaded.model_copy(update={"alerts": None, "mqtt": mqtt})


def _plain(value: Any) -> Any:
    """A path or a numpy number, as TOML would give it."""
    return (
        value.item() if hasattr(value, "item") else dict(value) if isinstance(value, Mapping) else str(value)
    )


def simulate_into(folder: Path, config: Config, name: str | None, duration_s: float | None) -> str | None:
    """Returns why the channel failed, if it did."""
    if name is None and len(config.channels) == 1:
        (name,) = config.channels
    if name is None or name not in config.channels:
        raise InputError(f"give channel; the config has {', '.join(config.channels) or 'none'}")
    settings = config.channels[name]
    if duration_s is None and not (settings.protocol and settings.protocol.can_end):
        raise InputError(f"{name} has no protocol under control that ends, so give duration_s")
    if duration_s is not None and not (isinstance(duration_s, Real) and 0 <= float(duration_s) < math.inf):
        raise InputError(f"duration_s should be a number of seconds, not {duration_s!r}")
    say_if_compiling(settings.observer.kernels_folder)
    config, interrupted = config.model_copy(update={"channels": {name: settings}}), threading.Event()
    # In a thread, because a notebook's own event loop is running in this one.
    with ThreadPoolExecutor(1) as thread:
        work = _simulate(folder, config, math.inf if duration_s is None else duration_s, interrupted)
        done = thread.submit(asyncio.run, work)
        try:
            while not done.done():  # on Windows, Ctrl-C does not interrupt a long wait
                with suppress(TimeoutError):
                    done.exception(_LOOK_EVERY_S)
        finally:
            interrupted.set()
    return done.result()


async def _simulate(
    folder: Path, config: Config, duration_s: float, interrupted: threading.Event
) -> str | None:
    async def room() -> None:
        if interrupted.is_set():
            stop.set()
        await recorder.room()

    with closing(Claims()) as claims, recording_in(folder, config) as recording:
        bench, stop = Bench(config, math.inf, claims), asyncio.Event()
        (channel,) = bench.first_channels(Latch([]), recording.recorded_states, duration_s)
        async with Recorder(recording.database, dict, channel.tell) as recorder:
            await channel.run([recorder], stop, room)
    return channel.supervisor.failure
