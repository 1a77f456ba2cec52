"""Puts a live service together, for `run`, `watch` and the pytest fixture."""

import asyncio
import math
import os
import shlex
import subprocess
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from estimator import Event
from hil.alerts.address import addresses_of
from hil.alerts.sender import Alerts
from hil.config.bench import Config
from hil.config.mqtt import Broker, MqttSettings
from hil.control.claims import Claims
from hil.control.latch import RUNS_FILE_NAME, Latch
from hil.core.console import loading_model, logging_to_console
from hil.core.errors import InputError
from hil.core.lock import is_recording_in
from hil.dashboard.beside_run import dashboard_beside_run
from hil.dashboard.pace import DashboardPace
from hil.mqtt.embedded import embedded_broker
from hil.recording.folder import new_folder, recording_in
from hil.service import terminal
from hil.service.bench import Bench
from hil.service.desk import Desk
from hil.service.inbox import inbox_in
from hil.service.lab import Lab
from hil.service.running import all_so_far_frozen, share_one_heap, until_stopped
from hil.service.windows import kept_awake


@dataclass(frozen=True)
class Options:
    """Those of `swellbench run`."""

    config: Path | None = None
    out: Path | None = None
    broker: str | None = None
    speed: float | None = None
    duration: float = math.inf
    arm: bool = False
    stay_up: bool = False
    no_dashboard: bool = False
    new_baseline: Sequence[str] = ()


def serve(
    options: Options,
    config: Config,
    reload: Callable[[], Config],
    labs: list[Lab],
    on_ready: Callable[[], None] = lambda: None,
) -> None:
    """Puts the lab that it builds in `labs`."""
    if options.speed is not None and not config.simulated:
        raise InputError("--speed is only for a bench whose instruments are all simulated")
    if unknown := set(options.new_baseline) - set(config.channels):
        raise InputError(f"--new-baseline: {min(unknown)!r} is not one of {', '.join(config.channels)}")
    named_broker = config.mqtt.chosen_broker(options.broker, options.config)
    speed = options.speed or config.bench.speed
    alerts = config.alerts and Alerts(config.bench.name, config.alerts, addresses_of(config.alerts))
    pace = DashboardPace() if speed > 1 and not options.no_dashboard else None
    share_one_heap()
    with ExitStack() as stack:
        stack.enter_context(logging_to_console())
        with loading_model(*(each.observer.kernels_folder for each in config.channels.values())):
            # The broker and the dashboard start while the model loads.
            embedded = None if named_broker else stack.enter_context(embedded_broker())
            show = (
                None
                if options.no_dashboard
                else stack.enter_context(dashboard_beside_run(config.dashboard, pace))
            )
            stack.enter_context(all_so_far_frozen())  # but no channel, as each may be replaced
            bench = Bench(config, speed, stack.enter_context(closing(Claims())))
            folder = options.out or new_folder(config.bench.name)
            recording = stack.enter_context(recording_in(folder, config))
            latch = _latch(options, folder)
            inbox = stack.enter_context(inbox_in(folder))
            channels = bench.first_channels(
                *(latch, recording.recorded_states, options.duration),
                arm=options.arm,
                new_baselines=options.new_baseline,
            )
            with suppress(OSError):  # while the disk may still have room for it
                latch.save()
        broker = embedded() if embedded else named_broker
        assert broker
        print(f"Publishing to {broker}. To subscribe:\n  {_subscribe_command(broker, config.root)}")
        goes_on = any(earlier.run_goes_on for earlier in recording.recorded_states.values())
        print(f"{'Continuing the run' if goes_on else 'Recording'} in {folder}", flush=True)
        if show:
            mqtt = config.mqtt if named_broker else MqttSettings()
            url = (options.broker or mqtt.broker) or str(broker)
            print(show(mqtt.model_copy(update={"broker": url}), config.root, folder), flush=True)
        listeners = [terminal.EventLog(), stack.enter_context(terminal.status_display())]
        if alerts:
            listeners.append(stack.enter_context(alerts))
        if speed == 1:
            stack.enter_context(kept_awake())

        lab = Lab(
            *(bench, channels, recording, broker, listeners, pace),
            duration_s=options.duration,
            stays_up=options.stay_up,
        )

        async def work(stop: asyncio.Event) -> None:
            if alerts:
                alerts.alarm = partial(_tell_from_afar, asyncio.get_running_loop(), lab)
            on_ready()
            await lab.run(stop, Desk(lab, inbox, reload).serve)

        labs.append(lab)
        del channels  # the lab lets go of each that is replaced
        until_stopped(work, lab.is_in_control)


def _tell_from_afar(loop: asyncio.AbstractEventLoop, lab: Lab, event: Event) -> None:
    with suppress(RuntimeError):  # the loop has ended
        loop.call_soon_threadsafe(lab.tell_all, event)


def _latch(options: Options, folder: Path) -> Latch:
    """The same command must find it again, so with no --out it counts on the config's side."""
    paths = list(filter(None, latch_paths(options.config, folder)))
    paths = paths[::-1] if options.out else paths
    latch = Latch(paths, run=folder, is_running=is_recording_in)
    if latch.unreadable and not options.arm:
        raise InputError(
            f"{latch.unreadable[0]}, and may hold a trip; look at every cell, then start with --arm"
        )
    return latch


def latch_paths(config: Path | None, folder: Path | None) -> tuple[Path | None, Path | None]:
    beside_config = config.with_suffix(".latch.json") if config and config.name else None
    return beside_config, folder / RUNS_FILE_NAME if folder else None


def _subscribe_command(broker: Broker, root: str) -> str:
    words = ["mosquitto_sub", "-h", broker.host, "-p", str(broker.port), "-v", "-t", f"{root}/#"]
    if broker.username:
        words += ["-u", broker.username, "-P", "PASSWORD"]
    if broker.tls:
        words += ["--cafile", "CA_FILE"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
