"""A channel that may act on an emulated cycler."""

import asyncio
import json
import math
import time
from contextlib import aclosing, asynccontextmanager

from benchmarks.harness.closed_loop import Transcript
from drivers.links.pool import Links
from estimator import load_cell
from hil.config.bench import ChannelSettings
from hil.control.latch import Latch
from hil.core.clock import RealClock
from hil.service.assembly import build_channel, build_instruments
from sim_backends import SimSettings, SimulatedCell
from sim_backends.emulators.bench import emulated

LIMITS = {
    "min_voltage_v": 2.7,
    "max_voltage_v": 4.25,
    "max_charge_a": 6,
    "max_discharge_a": 4,
    "min_temperature_c": 0,
    "max_temperature_c": 45,
    "max_expansion_um": 200,
    "max_expansion_um_per_min": 50,
    "max_silence_s": 5,
}
SIMULATED = {role: {"driver": "sim"} for role in ("cycler", "gauge", "thermocouple")}
LONG_CHARGE = "Charge at 2 A for 1 hour"


def controlled(*steps, limits=None, **control):
    return {"limits": LIMITS | (limits or {}), "control": {"enabled": True, "steps": list(steps), **control}}


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def config_text(bench=None, version=1, **channels):
    lines = [f"channels.{name} = {as_toml(table)}" for name, table in channels.items()]
    return "\n".join([f"version = {version}", f"bench = {as_toml(bench or {})}", *lines, ""])


class LiveCell:
    """A simulated cell in real time, whose readings can be falsified, and which notes how it is driven."""

    def __init__(self):
        began_s = time.monotonic()
        self._cell = SimulatedCell(load_cell(), SimSettings(soc=0.5), lambda: time.monotonic() - began_s)
        self.offsets = dict.fromkeys(("current_a", "voltage_v", "temperature_c", "expansion_um"), 0.0)
        self.drives = []
        self.samples_while_on = 0

    def __getattr__(self, name):
        if name == "expansion_um":  # which is read once a sample, whatever the cycler does
            self.samples_while_on += self.is_on
        return lambda: getattr(self._cell, name)() + self.offsets[name]

    def drive(self, *drive):
        self.drives.append(drive)
        self._cell.drive(*drive)

    def throughput_as(self):
        """The true charge that has passed, whichever way."""
        self._cell.truth()
        return self._cell.progress()["cycles"] * 2 * 5 * 3600

    @property
    def is_on(self):
        return self.drives[-1:] != [(0, 0, 0)]

    @property
    def is_charging(self):
        return bool(self.drives) and self.drives[-1][2] > 1e-6


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


async def together(*benches):
    """Each runs to its end. One left behind would try for ever to switch a dead emulator off."""
    results = await asyncio.gather(*benches, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


@asynccontextmanager
async def wired_cell(cycler, *, idle=True):
    cell = LiveCell()
    async with emulated({"cycler": cycler, "gauge": "keyence", "thermocouple": "modbus"}, cell) as bench:
        if idle:
            bench.devices["cycler"].switch_off()
        yield cell, bench


class Running(Transcript):
    def __init__(self, channel):
        super().__init__()
        self.channel, self.stop = channel, asyncio.Event()
        self.task = asyncio.create_task(channel.run([self], self.stop, None))

    def message(self, code):
        return self.events(code)[0].content.message


@asynccontextmanager
async def running(bench, tables, *, period_s=0.25, timeout_s=2, latch=None, arm=False):
    instruments = {role: table | {"timeout_s": timeout_s} for role, table in bench.tables.items()}
    settings, clock = ChannelSettings.model_validate(instruments | tables), RealClock()
    async with aclosing(Links()) as links:
        built = build_instruments("cell1", settings, links, clock)
        latch = latch or Latch([])
        run = Running(build_channel("cell1", settings, built, clock, latch, period_s, math.inf, armed=arm))
        try:
            yield run
        finally:
            bench.devices["cycler"].fault = None
            run.stop.set()
            await asyncio.wait([run.task])
        if not run.task.cancelled():
            run.task.result()
