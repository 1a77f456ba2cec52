"""The emulator's output goes off. Delays are counted in samples, so that a slow machine changes nothing."""

import asyncio
import random
import signal
import threading
from contextlib import nullcontext

import pytest

from estimator import Observer
from hil.control.latch import Latch
from tests.support.commands import started, written
from tests.support.control import (
    LIMITS,
    LONG_CHARGE,
    config_text,
    controlled,
    running,
    together,
    until,
    wired_cell,
)
from tests.support.needs import posix_only

SOURCES = ["keithley", "maccor"]
BREACHES = {
    "min_voltage_v": ("voltage_v", -1.5),
    "max_voltage_v": ("voltage_v", 0.8),
    "max_charge_a": ("current_a", 5),
    "max_discharge_a": ("current_a", -7),
    "min_temperature_c": ("temperature_c", -30),
    "max_temperature_c": ("temperature_c", 30),
    "max_expansion_um": ("expansion_um", 300),
    "max_expansion_um_per_min": ("expansion_um", 70),
}
# One to see it and one to spare. A jump in temperature or thickness takes one more to confirm.
MOST_SAMPLES = {"voltage_v": 2, "current_a": 2, "temperature_c": 3, "expansion_um": 3}


async def samples_until_off(cell):
    cell.samples_while_on = 0
    await until(lambda: not cell.is_on)
    return cell.samples_while_on


@pytest.mark.parametrize("cycler", SOURCES)
async def test_each_limit_switches_the_output_off_at_once(cycler):
    async def breach(key):
        async with (
            wired_cell(cycler) as (cell, bench),
            running(bench, controlled(LONG_CHARGE), period_s=0.5) as run,
        ):
            await until(lambda: cell.is_charging)
            cell.offsets.update([BREACHES[key]])
            assert await samples_until_off(cell) <= MOST_SAMPLES[BREACHES[key][0]]
            await run.task
        assert f"limits.{key} =" in run.message("trip")
        assert "output_off" in run.codes
        assert not bench.devices["cycler"].output_on

    await together(*map(breach, BREACHES))


@pytest.mark.parametrize("cycler", SOURCES)
async def test_a_lost_sensor_switches_the_output_off(cycler):
    tables = controlled(LONG_CHARGE, limits={"max_silence_s": 1})
    async with wired_cell(cycler) as (cell, bench), running(bench, tables) as run:
        await until(lambda: cell.is_charging)
        bench.devices["gauge"].fault = "open"
        assert await samples_until_off(cell) <= 1 / 0.25 + 2
    assert "the gauge gave no reading" in run.message("trip")


async def test_no_current_flows_until_every_sensor_has_been_read():
    async with wired_cell("keithley") as (cell, bench):
        bench.devices["thermocouple"].fault = "open"
        async with running(bench, controlled(LONG_CHARGE, limits={"max_silence_s": 1})) as run:
            await run.task
    assert "trip" in run.codes
    assert max(most_a for _, _, most_a in cell.drives) == 0


@pytest.mark.parametrize("cycler", SOURCES)
async def test_the_protocols_end_switches_the_output_off(cycler):
    steps = "Charge at 2 A for 1 second", "Rest for 0.5 seconds", "Discharge at 1 A for 1 second"
    async with wired_cell(cycler) as (cell, bench), running(bench, controlled(*steps)) as run:
        await until(lambda: "protocol_ended" in run.codes)
        assert await samples_until_off(cell) <= 2
        await run.task
    currents_a = [
        round(r.measurement.sample.current_a) for r in run.reports if r.measurement.sample.current_a
    ]
    assert list(dict.fromkeys(currents_a)) == [0, 2, -1]
    assert run.channel.supervisor.failure is None
    assert getattr(bench.devices["cycler"], "errors", []) == []


@pytest.mark.parametrize("cycler", SOURCES)
@pytest.mark.parametrize("broken", ["observer", "listener", "cancelled"])
async def test_an_exception_switches_the_output_off(cycler, broken, monkeypatch):
    async with wired_cell(cycler) as (cell, bench):
        with pytest.raises(ExceptionGroup) if broken == "listener" else nullcontext():
            async with running(bench, controlled(LONG_CHARGE)) as run:
                await until(lambda: cell.is_charging)
                if broken == "cancelled":
                    run.task.cancel()
                else:
                    target = (Observer, "step") if broken == "observer" else (run, "on_report")
                    monkeypatch.setattr(*target, lambda *_: 1 / 0)
                assert await samples_until_off(cell) <= 2


async def test_limits_act_and_are_told_while_the_observer_hangs(monkeypatch):
    released = threading.Event()
    async with wired_cell("maccor") as (cell, bench), running(bench, controlled(LONG_CHARGE)) as run:
        await until(lambda: cell.is_charging)
        monkeypatch.setattr(Observer, "step", lambda *_: released.wait(60) / 0)
        cell.offsets["temperature_c"] = 30
        assert await samples_until_off(cell) <= MOST_SAMPLES["temperature_c"]
        assert "trip" in run.codes
        released.set()


@posix_only
@pytest.mark.parametrize(
    ("cycler", "signals"), [("keithley", ["SIGQUIT", "SIGINT", "SIGINT"]), ("maccor", ["SIGTERM"])]
)
async def test_a_signal_switches_the_output_off_and_a_restart_only_monitors(
    mosquitto, tmp_path, cycler, signals
):
    async with wired_cell(cycler) as (cell, bench):
        text = config_text({"period_s": 0.25}, cell1=bench.tables | controlled(LONG_CHARGE))
        command = "run", written(tmp_path / "bench.toml", text), "--broker", mosquitto.url
        with started(*command) as service:
            await until(lambda: cell.is_charging)
            for name in signals:
                service.send_signal(getattr(signal, name))
            assert await samples_until_off(cell) <= 2
            assert "Traceback" not in (await asyncio.to_thread(service.communicate))[1]
        cell.drives[:-1] = []
        # In this process, which spares two slow starts.
        latch_paths, tables = (
            [tmp_path / "bench.latch.json"],
            controlled(LONG_CHARGE, limits={"max_silence_s": 0.5}),
        )
        async with running(bench, tables, latch=Latch(latch_paths)) as run:
            await until(lambda: len(run.reports) > 4)
        assert ("not_armed" in run.codes, "trip" in run.codes, cell.drives) == (True, False, [(0, 0, 0)])
        async with running(bench, tables, latch=Latch(latch_paths), arm=True):
            await until(lambda: cell.is_charging)


@pytest.mark.parametrize("cycler", SOURCES)
@pytest.mark.parametrize("fault", ["drop", "stuck"])
async def test_an_output_that_cannot_be_switched_off_is_an_alarm_until_it_can(cycler, fault):
    latch, tables = Latch([]), controlled(LONG_CHARGE, limits={"max_silence_s": 0.5})
    async with wired_cell(cycler) as (cell, bench), running(bench, tables, timeout_s=0.5, latch=latch) as run:
        await until(lambda: cell.is_charging)
        bench.devices["cycler"].fault = fault
        cell.offsets["temperature_c"] = 30 * (fault == "stuck")
        await until(lambda: "output_not_off" in run.codes)
        run.stop.set()
        assert (cell.is_on, latch["cell1"].off_owed) == (True, True)
        bench.devices["cycler"].fault = None
        assert await samples_until_off(cell) <= 2
        await run.task
    assert (run.codes.count("output_off"), latch["cell1"].off_owed) == (1, False)


async def test_a_keithley_that_hears_but_cannot_be_heard_is_switched_off():
    tables = controlled(LONG_CHARGE, limits={"max_silence_s": 0.5})
    async with wired_cell("keithley") as (cell, bench), running(bench, tables, timeout_s=0.5) as run:
        await until(lambda: cell.is_charging)
        bench.devices["cycler"].fault = "silence"
        await until(lambda: not cell.is_on)
        assert "output_off" not in run.codes


@pytest.mark.parametrize(
    ("attribute", "value", "named"),
    [
        ("unknown", {"SOUR:VOLT:ILIM"}, "refused SOUR:VOLT:ILIM 6 with error -113"),
        ("unknown", {"OUTP:VOLT:SMOD"}, "refused OUTP:VOLT:SMOD HIMP"),
        ("language", "TSP", "command set is 'TSP'"),
        ("runs_trigger_model", True, "--arm"),
    ],
)
async def test_a_keithley_that_rejects_its_set_up_is_never_switched_on(attribute, value, named):
    async with wired_cell("keithley") as (_, bench):
        setattr(bench.devices["cycler"], attribute, value)
        async with running(bench, controlled(LONG_CHARGE)) as run:
            await run.task
    assert named in run.message("control_failed")
    assert "OUTP ON" not in bench.devices["cycler"].requests


async def test_a_keithley_reads_its_limits_back_before_each_output_on():
    async with wired_cell("keithley") as (cell, bench), running(bench, controlled(LONG_CHARGE)):
        await until(lambda: cell.is_charging)
    sent = [request for request in bench.devices["cycler"].requests if request != "SYST:ERR?"]
    assert [sent[n - 4 : n] for n, request in enumerate(sent) if request == "OUTP ON"] == [
        ["SOUR:CURR 0", "SOUR:CURR?", "SOUR:CURR:VLIM 6", "SOUR:CURR:VLIM?"],
        ["SOUR:VOLT 4.25", "SOUR:VOLT?", "SOUR:VOLT:ILIM 2", "SOUR:VOLT:ILIM?"],
    ]


async def test_a_maccor_is_not_started_unless_it_holds_the_limits():
    async with wired_cell("maccor") as (_, bench):
        bench.devices["cycler"].most_safety = 5
        async with running(bench, controlled(LONG_CHARGE)) as run:
            await run.task
    assert "ISafeChg 6 reads back as 5" in run.message("control_failed")
    assert "(6,7)" not in bench.devices["cycler"].requests


@pytest.mark.parametrize("cycler", SOURCES)
async def test_a_cycler_in_use_is_taken_only_with_arm(cycler):
    async with wired_cell(cycler, idle=False) as (cell, bench):
        async with running(bench, controlled(LONG_CHARGE)) as run:
            await run.task
        assert ("--arm" in run.message("control_failed"), cell.drives) == (True, [])
        async with running(bench, controlled(LONG_CHARGE), arm=True):
            await until(lambda: cell.is_charging)


@pytest.mark.parametrize("arm", [False, True])
async def test_a_restart_switches_off_what_the_last_run_could_not(arm):
    latch = Latch([])
    latch.change("cell1", off_owed=True)
    async with wired_cell("keithley", idle=False) as (cell, bench):
        bench.devices["cycler"].fault = "stuck"
        async with running(bench, controlled(LONG_CHARGE), latch=latch, arm=arm) as run:
            await until(lambda: "output_not_off" in run.codes)
            bench.devices["cycler"].fault = None
            await until(lambda: not latch["cell1"].off_owed)
    assert (cell.is_on, "OUTP ON" in bench.devices["cycler"].requests) == (False, False)


async def test_a_charge_whose_end_lies_behind_the_cell_does_not_discharge_it():
    tables = controlled("Charge at 5 A for 1 second", "Charge at 3 A until 3.5 V")
    async with wired_cell("keithley") as (cell, bench), running(bench, tables) as run:
        await run.task
    assert ("protocol_ended" in run.codes, 3.5 in [volts for volts, _, _ in cell.drives]) == (True, False)


@pytest.mark.parametrize("cycler", ["arbin", "neware", *SOURCES])
async def test_a_monitoring_bench_stops_its_cycler_only_if_it_may(cycler):
    async def overheat(may_stop):
        tables = {"limits": {"max_temperature_c": 45, "stop_cycler": may_stop}}
        async with wired_cell(cycler, idle=False) as (cell, bench), running(bench, tables) as run:
            await until(lambda: run.reports)
            cell.offsets["temperature_c"] = 30
            if may_stop:
                assert await samples_until_off(cell) <= MOST_SAMPLES["temperature_c"]
            await until(lambda: "trip" in run.codes)
            reported = len(run.reports)
            await until(lambda: len(run.reports) > reported + 2)
        assert (run.codes.count("trip"), "output_off" in run.codes, cell.is_on) == (1, may_stop, not may_stop)

    await together(overheat(False), overheat(True))


def random_step(chance):
    seconds = f"for {chance.choice([0.1, 0.3, 1])} seconds"
    return chance.choice(
        [
            f"Charge at {chance.uniform(0.1, 5.5):.2f} A {seconds} or until {chance.uniform(3.5, 4.2):.2f} V",
            f"Discharge at {chance.uniform(0.1, 3.5):.1f} A {seconds} or until {chance.uniform(3, 4):.2f} V",
            f"Hold at {chance.uniform(3.7, 3.8):.2f} V {seconds}",
            f"Rest {seconds}",
            f"Fast charge {seconds} or until 80% SOC",
        ]
    )


async def random_run(seed):
    """Whether it ended by itself."""
    chance = random.Random(seed)
    steps = [random_step(chance) for _ in range(chance.randint(1, 5))]
    tables = controlled(*steps, repeat=chance.choice([1, "forever"]), limits={"max_silence_s": 0.6})
    tables["fast_charge"] = {"max_current_a": 5.5, "anode_margin_v": 0.02, "safe_current_a": 1}
    async with wired_cell(chance.choice(SOURCES)) as (cell, bench):
        async with running(bench, tables, period_s=0.15, timeout_s=0.3) as run:
            for _ in range(6):
                await asyncio.sleep(chance.uniform(0, 0.6))
                device = bench.devices[chance.choice(["cycler", "cycler", "gauge", "thermocouple"])]
                device.late_s = 0.5
                device.fault = chance.choice(
                    ["silence", "late", "garbage", "split", "drop", "stuck", None, None]
                )
                if chance.random() < 0.1:
                    cell.offsets.update([chance.choice(list(BREACHES.values()))])
                if chance.random() < 0.2:
                    run.channel.supervisor.command(chance.choice(["pause", "resume", "stop"]))
            bench.devices["cycler"].fault = None
            ends_by_itself = run.channel.supervisor.state.mode not in ("running", "paused")
            if ends_by_itself:
                await asyncio.wait_for(run.task, 60)
                assert not cell.is_on, seed
        await asyncio.sleep(0.6)  # a command that was held up must not switch it on again
        assert (cell.is_on, bench.devices["cycler"].output_on) == (False, False), seed
    for volts, _, most_a in (drive for drive in cell.drives if drive[2]):
        assert (most_a < LIMITS["max_charge_a"], 2.7 <= volts <= 4.25) == (True, True), seed
    return ends_by_itself


@pytest.mark.parametrize("first_seed", [0, 12, 24])
async def test_random_faults_during_random_protocols_never_leave_the_output_on(first_seed):
    assert any(await together(*map(random_run, range(first_seed, first_seed + 12))))
