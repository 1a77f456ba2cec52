"""`swellbench emulate`"""

import asyncio
import json
import math
from argparse import Namespace
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TextIO

from hil.config.bench import DEFAULT_BENCH, FORMAT_VERSION, load_config
from hil.config.observer import cell_named
from hil.core.clock import RealClock
from hil.core.console import loading_model
from hil.core.errors import InputError
from hil.service.running import until_stopped
from sim_backends import SimulatedCell
from sim_backends.emulators.bench import HAS_PTY, EmulatedBench, emulated
from sim_backends.emulators.device import PoweredDevice
from sim_backends.faults import LINK_KINDS, FaultyProbes, PlannedFault, planned
from swellbench.options.instruments import chosen_drivers
from swellbench.output_files import replacing

_MARK = "# Written by swellbench emulate, and good only while that runs.\n"


def main(arguments: Namespace) -> None:
    drivers = chosen_drivers(arguments, simulated_too=False)
    if drivers["cycler"] == "mqtt":
        raise InputError("--cycler mqtt has no emulator; point its topic at a simulated bench's sample topic")
    try:
        faults = [planned(text, drivers) for text in arguments.fault]
    except ValueError as error:
        raise InputError(f"--fault {error}") from None
    if arguments.serial == "pty" and not HAS_PTY:
        raise InputError("--serial pty: this system has no pseudo-terminals; use --serial socket")
    _refuse_to_replace_a_real_config(arguments.config)
    (channel,) = load_config(DEFAULT_BENCH).channels.values()
    clock = RealClock()
    with loading_model("model"):
        cell = SimulatedCell(cell_named(channel.cell, "cell"), channel.sim, clock.now_s)
    lies = [fault for fault in faults if fault.kind not in LINK_KINDS]
    probes = FaultyProbes(cell, lies, clock.now_s, channel.sim.temperature_noise_k)

    async def serve(log: TextIO | None, stop: asyncio.Event) -> None:
        await clock.sleep_until(0)
        async with emulated(
            drivers, probes, pty=HAS_PTY and arguments.serial != "socket", measures=arguments.measures
        ) as bench:
            for role, device in reversed(bench.devices.items()):
                device.on_request = partial(_note, log, clock, role) if log else None
            if arguments.idle and isinstance(cycler := bench.devices["cycler"], PoweredDevice):
                cycler.switch_off()
            for fault in faults:
                if fault not in lies:
                    _schedule(bench, fault)
            with replacing(arguments.config) as draft:
                draft.write_text(_config_text(bench), encoding="utf-8")
            print(f"Emulating {', '.join(drivers.values())} until Ctrl-C. In another terminal:")
            print(f"  swellbench check {arguments.config}\n  swellbench run {arguments.config}", flush=True)
            await stop.wait()

    with ExitStack() as stack:
        try:
            log = arguments.log and stack.enter_context(arguments.log.open("a", encoding="utf-8"))
        except OSError as error:
            raise InputError(f"cannot write {arguments.log}: {error.strerror}") from error
        until_stopped(partial(serve, log))


def _schedule(bench: EmulatedBench, fault: PlannedFault) -> None:
    device, loop = bench.devices[fault.role], asyncio.get_running_loop()
    loop.call_later(fault.from_s, setattr, device, "fault", fault.kind)
    if fault.to_s < math.inf:
        loop.call_later(fault.to_s, setattr, device, "fault", None)
        if fault.kind == "late":
            device.late_s = fault.to_s - fault.from_s


def _note(log: TextIO, clock: RealClock, role: str, request: str) -> None:
    print(f"{clock.now_s():.3f} {role} {ascii(request)[1:-1]}", file=log, flush=True)


def _refuse_to_replace_a_real_config(path: Path) -> None:
    if path.is_file():
        with path.open(encoding="utf-8", errors="replace") as file:
            if file.read(len(_MARK)) not in ("", _MARK):
                raise InputError(f"{path} exists, and emulate did not write it; name another file")


def _config_text(bench: EmulatedBench) -> str:
    lines = [f"{_MARK}version = {FORMAT_VERSION}", "", "[bench]", 'name = "emulated"']
    for role, table in bench.tables.items():
        lines += ["", f"[channels.cell1.{role}]"]
        lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]
    return "\n".join([*lines, ""])
