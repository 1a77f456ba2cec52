"""The Maccor driver acts on an emulator that behaves as MacNet's document says."""

import asyncio
from dataclasses import replace

import pytest

from drivers import InstrumentError
from drivers.control import REST, RefusedError, Setpoint
from drivers.cyclers.macnet import call
from tests.support.instruments import WINDOW, cycler_on, emulated_cycler

CHARGE = Setpoint(2, 4.2)


async def start(maccor, setpoint=REST):
    await maccor.prepare(WINDOW, take_over=False)
    await maccor.apply(setpoint)


async def test_the_emulator_drops_a_bound_that_is_out_of_range():
    async with emulated_cycler("maccor") as (maccor, device, _):
        output = {"TestName": "A", "Current": 0.1, "Voltage": 6, "CurrentRange": 2, "ChMode": "C"}
        assert (await call(maccor._link, (6, 7), Chan=3, **output))["Result"] == "OK"
    assert device.probes.drives == [(5, 0, 20)]


@pytest.mark.parametrize(
    ("setpoint", "drive"), [(Setpoint(0.1, 4.2), (4.2, 0, 0.1)), (Setpoint(-0.004, 3), (3, -0.004, 0))]
)
async def test_the_current_range_is_one_of_the_channels_own(setpoint, drive):
    async with emulated_cycler("maccor") as (maccor, device, _):
        device.tops_a = {"Chg": [1e-4, 5e-3, 0.05, 10], "Dis": [0, 1e-3, 0.05, 10]}
        await start(maccor, setpoint)
    assert device.probes.drives == [drive]


@pytest.mark.parametrize(
    ("key", "limit"),
    [("max_charge_a", 11), ("max_discharge_a", 6), ("max_voltage_v", 5.5), ("min_voltage_v", 1.5)],
)
async def test_a_limit_outside_the_range_is_refused_before_a_test_is_taken_over(key, limit):
    async with emulated_cycler("maccor", idle=False) as (maccor, device, _):
        device.tops_a["Chg"][3], device.tops_a["Dis"][3], device.range_v = 10, 5, (2, 5)
        with pytest.raises(RefusedError, match=f"limits.{key} = {limit} is outside the channel's range"):
            await maccor.prepare(replace(WINDOW, **{key: limit}), take_over=True)
    assert device.output_on


@pytest.mark.parametrize("setpoint", [Setpoint(21, 4.2), Setpoint(-21, 3), Setpoint(1, 5.5)])
async def test_a_setpoint_outside_the_range_is_never_sent(setpoint):
    async with emulated_cycler("maccor") as (maccor, device, _):
        with pytest.raises(RefusedError, match="outside the channel's range"):
            await start(maccor, setpoint)
    assert device.probes.drives == []


async def test_a_setpoint_that_comes_too_fast_is_sent_again(monkeypatch):
    async with emulated_cycler("maccor") as (maccor, device, _):
        device.starting_s = 0
        await start(maccor)

        def refuse_the_first(request):
            spacing_s = 60 if device.requests.count("(6,8)") == 1 else 0
            monkeypatch.setattr("sim_backends.emulators.maccor._SPACING_S", spacing_s)

        device.on_request = refuse_the_first
        await maccor.apply(CHARGE)
    assert (device.requests.count("(6,8)"), device.probes.drives[-1]) == (2, (4.2, 0, 2))


async def test_setpoints_keep_their_distance_though_sleeps_end_early_as_on_windows(monkeypatch):
    sleep = asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda delay_s: sleep(delay_s - 2 * 0.0156))
    async with emulated_cycler("maccor") as (maccor, device, _):
        device.starting_s = 0
        await start(maccor)
        for current_a in range(1, 3):
            await maccor.apply(Setpoint(current_a, 4.2))
    assert device.requests.count("(6,8)") == 2


async def test_only_a_refusal_that_does_not_pass_is_final():
    async with emulated_cycler("maccor") as (maccor, device, _):
        device.starting_s = 60
        await start(maccor)
        with pytest.raises(InstrumentError, match="not ready yet") as raised:
            await maccor.apply(CHARGE)
        assert not isinstance(raised.value, RefusedError)
        device.starting_s = 0
        await maccor.apply(CHARGE)
        assert device.probes.drives[-1] == (4.2, 0, 2)
        device.switch_off()
        with pytest.raises(RefusedError, match="not active"):
            await maccor.apply(REST)


async def test_the_users_test_is_suspended_and_never_reset():
    async with emulated_cycler("maccor", idle=False) as (maccor, device, _):
        device.fault = "stuck"
        with pytest.raises(InstrumentError, match="has not stopped"):
            await maccor.switch_off()
        device.fault = None
        for _ in range(2):
            await maccor.switch_off()
            assert (device.output_on, device.suspended) == (False, True)
        await call(maccor._link, (6, 4), Chan=3)
    assert (device.output_on, device.test_name, "(6,5)" in device.requests) == (True, "Cycle life", False)


@pytest.mark.parametrize("by", ["its driver", "a new driver", "a new driver after the watchdog"])
async def test_our_own_test_is_ended(by):
    async with emulated_cycler("maccor") as (maccor, device, table), cycler_on(table) as new:
        await start(maccor, CHARGE)
        if "watchdog" in by:
            await call(maccor._link, (6, 3), Chan=3)
        await (new if "new" in by else maccor).switch_off()
        assert (device.output_on, device.suspended, device.probes.drives[-1]) == (False, False, (0, 0, 0))


async def test_a_test_that_has_replaced_ours_is_only_suspended():
    async with emulated_cycler("maccor") as (maccor, device, _):
        await start(maccor)
        device.switch_off()
        device.output_on, device.test_name = True, "swellbench-trial"
        await maccor.switch_off()
    assert (device.output_on, device.suspended) == (False, True)


async def test_a_channel_that_a_reset_does_not_free_is_not_taken_over():
    async with emulated_cycler("maccor", idle=False, timeout_s=0.45) as (maccor, device, _):
        device.fault = "stuck"
        with pytest.raises(InstrumentError, match="after a reset"):
            await maccor.prepare(WINDOW, take_over=True)
