"""How readings become samples: on a simulated clock, and in real time over real wires."""

import asyncio
import math
import time
from contextlib import aclosing, asynccontextmanager
from unittest.mock import Mock

import numpy as np
import pytest
from pytest import approx

from benchmarks.harness.closed_loop import Transcript
from benchmarks.harness.data import column
from drivers import Cycler, CyclerReading, Gauge, InstrumentError
from drivers.links.pool import Links
from drivers.roles import CyclerSettings, GaugeSettings
from estimator import AdaptiveObserver, VoltageObserver
from hil.config.bench import ChannelSettings
from hil.control.supervisor import Supervisor
from hil.core.clock import RealClock, SimulatedClock
from hil.core.messages import ControlState
from hil.recording.resume import RecordedState
from hil.sampling.sampler import Rig, measurements
from hil.sampling.sensor import Sensor
from hil.service.assembly import build_instruments
from hil.service.channel import Channel, Continuity
from hil.service.observer_thread import Estimation
from sim_backends import SimSettings, SimulatedCell
from sim_backends.emulators.bench import HAS_PTY, emulated
from tests.support.instruments import CountingProbes

PERIOD_S = 0.25


class SteadyCycler(Cycler):
    async def read(self):
        return CyclerReading(1.0, 3.7)


class ScriptedGauge(Gauge):
    """Each step is a reading, an exception, or something to wait for that gives a reading."""

    def __init__(self, *steps):
        self.steps = iter(steps)

    async def read(self):
        step = next(self.steps)
        if isinstance(step, Exception):
            raise step
        return await step() if callable(step) else step


def local_rig(clock, period_s, gauge, cycler=None, /, **gauge_settings):
    return Rig(
        clock,
        [
            Sensor("cycler", cycler or SteadyCycler(), CyclerSettings(driver="own"), clock, period_s),
            Sensor("gauge", gauge, GaugeSettings(driver="own", **gauge_settings), clock, period_s),
        ],
    )


async def taken(rig, period_s, duration_s):
    return [measurement async for measurement in measurements(rig, period_s, duration_s)]


def expansions(taken):
    return [measurement.sample.expansion_um for measurement in taken]


def codes(taken):
    return [
        event.code for measurement in taken for event in measurement.events if event.code != "sensor_found"
    ]


async def test_instruments_are_read_together():
    barrier = asyncio.Barrier(2)

    class MeetingCycler(SteadyCycler):
        async def read(self):
            await asyncio.wait_for(barrier.wait(), 5)
            return await super().read()

    rig = local_rig(SimulatedClock(math.inf), 1, ScriptedGauge(barrier.wait), MeetingCycler())
    assert (await taken(rig, 1, 0))[0].sample.voltage_v == 3.7


async def test_whatever_a_driver_gets_wrong_is_a_missing_reading_and_one_event():
    gauge = ScriptedGauge(1.0, InstrumentError("unplugged"), 2.0, KeyError(), math.nan, "7", 3.0, 4.0, 5.0)
    result = await taken(local_rig(SimulatedClock(math.inf), 1, gauge), 1, 8)
    assert expansions(result) == [1, None, 2, None, None, None, 3, 4, 5]
    assert codes(result) == ["sensor_lost", "sensor_back"]


async def test_a_slow_sensors_reading_stands_until_its_next_is_due_or_it_is_too_old():
    steps = 1.0, InstrumentError("unplugged"), 3.0
    result = await taken(local_rig(SimulatedClock(math.inf), 1, ScriptedGauge(*steps), period_s=3), 1, 7)
    assert expansions(result) == [1, 1, 1, None, None, None, 3, 3]
    rig = local_rig(SimulatedClock(math.inf), 1, ScriptedGauge(*steps), period_s=3, max_age_s=1)
    assert expansions(await taken(rig, 1, 2)) == [1, 1, None]


async def test_a_hung_gauge_holds_up_nothing_and_is_not_repeated():
    gauge = ScriptedGauge(1.0, 2.0, asyncio.Event().wait)
    result = await taken(local_rig(RealClock(), PERIOD_S, gauge, max_age_s=0.6), PERIOD_S, 6 * PERIOD_S)
    assert expansions(result)[:2] == [1, 2]
    assert set(expansions(result)[2:]) == {None}
    assert {measurement.sample.voltage_v for measurement in result} == {3.7}
    assert codes(result) == ["sensor_lost"]


async def test_a_gauge_slower_than_the_samples_still_gives_its_readings():
    gauge = ScriptedGauge(*(lambda um=um: asyncio.sleep(0.3, um) for um in range(1, 9)))
    result = await taken(local_rig(RealClock(), 0.1, gauge), 0.1, 1.5)
    assert {1, 2, 3} <= set(expansions(result))
    assert codes(result) == []


async def test_setting_the_pcs_clock_moves_only_the_wall_time(monkeypatch):
    real, jumps_s = time.time, iter([0, -3600, 86400] + [0] * 100)
    monkeypatch.setattr("hil.sampling.sampler.time.time", lambda: real() + next(jumps_s))
    result = await taken(local_rig(RealClock(), PERIOD_S, ScriptedGauge(1, 2, 3)), PERIOD_S, 2 * PERIOD_S)
    assert [measurement.sample.time_s for measurement in result] == [0, PERIOD_S, 2 * PERIOD_S]
    assert result[1].unix_time_s < result[0].unix_time_s


async def test_a_stalled_pc_skips_the_samples_that_it_missed():
    async def stall():
        time.sleep(0.55)  # noqa: ASYNC251
        return 1.0

    result = await taken(local_rig(RealClock(), 0.1, ScriptedGauge(stall, *range(20))), 0.1, 1)
    assert result[1].seq == 1
    assert result[1].time_s >= 0.5


async def test_sampling_waits_for_neither_the_observer_nor_the_broker(cell):
    gauge_done, transcript = asyncio.Event(), Transcript()
    reports = transcript.reports

    class StuckObserver(VoltageObserver):
        def step(self, sample):
            while not gauge_done.is_set():
                time.sleep(0.01)
            return super().step(sample)

    async def last_reading():
        gauge_done.set()
        return 0.0

    rig = local_rig(RealClock(), 0.01, ScriptedGauge(*range(20), *[last_reading] * 200))
    supervisor = Mock(
        Supervisor, ended=asyncio.Event(), may_act=False, has_started=False, state=ControlState("monitoring")
    )
    channel = Channel(
        "cell1",
        {},
        Estimation("cell1", StuckObserver(cell)),
        measurements(rig, 0.01, 1),
        supervisor,
        Continuity(RecordedState(), (), dict),
        takes_commands=False,
        time_is_simulated=False,
    )
    await channel.run([transcript], asyncio.Event(), asyncio.Event().wait)
    assert [report.measurement.seq for report in reports] == list(range(len(reports)))
    assert len(reports) > 20


@asynccontextmanager
async def wired(drivers, probes, clock, period_s, pty=False, **settings):
    """The emulated devices, and the samples without end."""
    async with emulated(drivers, probes, pty=pty) as bench, aclosing(Links()) as links:
        channel = ChannelSettings.model_validate(
            {role: table | settings for role, table in bench.tables.items()}
        )
        built = build_instruments("cell1", channel, links, clock).by_role
        sensors = [
            Sensor(role, built[role], table, clock, period_s) for role, table in channel.instruments.items()
        ]
        async with aclosing(measurements(Rig(clock, sensors), period_s, math.inf)) as source:
            yield bench.devices, source


async def following(source, count):
    return [await anext(source) for _ in range(count)]


@pytest.mark.parametrize(
    ("role", "cycler"), [("cycler", "keithley"), ("cycler", "scpi"), ("gauge", "maccor")]
)
async def test_a_late_reply_costs_its_own_sample_and_shifts_no_other(role, cycler):
    probes, field = CountingProbes(), "voltage_v" if role == "cycler" else "expansion_um"
    drivers = {"cycler": cycler, "gauge": "keyence"}
    async with wired(drivers, probes, RealClock(), 0.5, HAS_PTY, timeout_s=0.2) as (devices, source):
        await following(source, 2)
        devices[role].fault, devices[role].late_s = "late", 0.6
        late, *later = await following(source, 5)
        newest = getattr(probes, field)()
    assert getattr(late.sample, field) is None
    assert codes([late, *later]).count("sensor_lost") == 1
    step = 0.001 if role == "cycler" else 1
    assert [getattr(m.sample, field) for m in later[-3:]] == approx([newest - n * step for n in (3, 2, 1)])
    for sample in (m.sample for m in later if m.sample.current_a):
        assert sample.current_a == approx(2 - sample.voltage_v)


@pytest.mark.parametrize("gauge", ["keyence", "line"])
@pytest.mark.parametrize("pty", [False, True][: 1 + HAS_PTY])
async def test_an_unplugged_gauge_leaves_no_half_line_and_comes_back_by_itself(gauge, pty):
    probes = CountingProbes()
    probes.expansion_um = lambda: 1234.5
    async with wired(
        {"cycler": "maccor", "gauge": gauge}, probes, RealClock(), PERIOD_S, pty, timeout_s=0.3
    ) as (devices, source):
        result = await following(source, 3)
        devices["gauge"].fault = "drop"
        result += await following(source, 6)
        assert set(expansions(result[-4:])) == {None}
        devices["gauge"].fault = None
        while "sensor_back" not in codes(result):
            result.append(await anext(source))
    assert set(expansions(result)) == {1234.5, None}
    assert None not in [measurement.sample.voltage_v for measurement in result]
    assert codes(result) == ["sensor_lost", "sensor_back"]


@pytest.mark.parametrize("cycler", ["arbin", "neware", "maccor"])
async def test_a_cyclers_erratic_charge_counter_moves_neither_soc_nor_capacity(cell, cycler):
    clock, observer = SimulatedClock(math.inf), AdaptiveObserver(cell)
    simulated = SimulatedCell(cell, SimSettings(soc=0.1, lli=0.1), clock.now_s)
    estimates, capacities_ah, true_socs = [], [], []
    drivers = {"cycler": cycler, "gauge": "daq", "thermocouple": "daq"}
    async with wired(drivers, simulated, clock, 40) as (_, source):
        while clock.now_s() < 20_000:  # into the third charge
            estimates.append(observer.step((await anext(source)).sample))
            capacities_ah.append(observer.health.capacity_ah)
            true_socs.append(simulated.truth()["soc"])
    assert np.abs(column(estimates, "soc") - true_socs)[200:].max() < 0.015
    assert np.array(capacities_ah[200:]) == approx(simulated.truth()["capacity_ah"], rel=0.015)
