"""The DAQ driver shares the emulator with a person at its panel, and with another program."""

from pytest import approx

from sim_backends.emulators.bench import emulated
from tests.support.instruments import SteadyProbes, connected


async def test_a_channel_that_was_changed_on_the_panel_is_set_up_again():
    async with emulated({"thermocouple": "daq"}, SteadyProbes()) as bench, connected(bench.tables) as by_role:
        device, thermocouple = bench.devices["thermocouple"], by_role["thermocouple"]
        await thermocouple.read()
        device.units[101], device.changed_on_panel = "F", True
        assert [await thermocouple.read() for _ in range(2)] == approx([-5.4321] * 2)
    assert device.requests.count("*CLS") == 2


async def test_a_running_scan_is_not_asked_for_a_reading_that_it_has_not_stored():
    async with emulated({"gauge": "daq"}, SteadyProbes()) as bench, connected(bench.tables) as by_role:
        device = bench.devices["gauge"]
        device.scanning, device.stored = True, 1
        assert "no whole sweep" in str(await by_role["gauge"].outcome())
        device.stored = 2
        assert await by_role["gauge"].read() == approx(-123.456)
    assert device.errors == []
