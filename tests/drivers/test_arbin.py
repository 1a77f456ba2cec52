"""The Arbin driver stops a channel of the emulator."""

import pytest

from drivers import InstrumentError
from tests.support.instruments import emulated_cycler


@pytest.mark.parametrize("status", [0x14, 0x1D], ids=["idle from MCU", "DAQ memory unsafe"])
async def test_a_state_that_only_sounds_off_is_off_once_no_current_flows(status):
    async with emulated_cycler("arbin", idle=False) as (arbin, device, _):
        device.stopped_status = status
        with pytest.raises(InstrumentError, match=f"status is {status}, at -1.235 A"):
            await arbin.switch_off()
        device.probes.values["current_a"] = 0.001
        await arbin.switch_off()


async def test_a_running_test_that_rests_is_not_off():
    async with emulated_cycler("arbin", idle=False) as (arbin, device, _):
        device.stopped_status, device.probes.values["current_a"] = 4, 0
        with pytest.raises(InstrumentError, match="has not stopped"):
            await arbin.switch_off()
