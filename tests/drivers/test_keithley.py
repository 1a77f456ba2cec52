"""The Keithley driver acts on an emulator that behaves as the reference manual says."""

import pytest
from pyvisa.constants import VI_ATTR_TCPIP_NODELAY

from drivers import InstrumentError
from drivers.control import REST, RefusedError, Setpoint
from tests.support.instruments import WINDOW, cycler_on, emulated_cycler


@pytest.mark.parametrize(("protection", "limit_v"), [("NONE", 6), ("PROT10", 6), ("PROT5", 4.9)])
async def test_the_resting_limit_lies_between_the_cell_and_the_protection(protection, limit_v):
    async with emulated_cycler("keithley") as (keithley, device, _):
        device.words["SOUR:VOLT:PROT"] = protection
        await keithley.prepare(WINDOW, take_over=False)
        await keithley.apply(REST)
    assert (device.numbers["SOUR:CURR:VLIM"], device.output_on) == (limit_v, True)
    assert device.words["SOUR:VOLT:PROT"] == protection


async def test_a_protection_under_the_cells_limit_is_named():
    async with emulated_cycler("keithley") as (keithley, device, _):
        device.words["SOUR:VOLT:PROT"] = "PROT2"
        with pytest.raises(RefusedError, match=r"protection of 2 V .* limits\.max_voltage_v = 4\.25"):
            await keithley.prepare(WINDOW, take_over=False)


async def test_rests_between_currents_leave_the_relay_closed():
    charge, discharge = Setpoint(2, 4.2), Setpoint(-3, 2.7)
    async with emulated_cycler("keithley") as (keithley, device, _):
        await keithley.prepare(WINDOW, take_over=False)
        await keithley.apply(REST)
        await keithley.apply(charge)
        device.requests.clear()
        device.probes.drives.clear()
        # A fast charge may ask for no current, at a voltage that must still be set when it asks for some.
        for setpoint in (REST, discharge, Setpoint(0, 4.2), charge, Setpoint(-1e-9, 2.7)):
            await keithley.apply(setpoint)
    assert not [request for request in device.requests if request.startswith("OUTP")]
    flowing = [(volts, most_a) for volts, _, most_a in device.probes.drives if most_a > 1e-6]
    assert (flowing, device.probes.drives[-1]) == ([(2.7, 3), (4.2, 2)], (4.2, -1e-6, 1e-6))


async def test_a_new_driver_switches_off_what_another_left_on():
    async with emulated_cycler("keithley") as (keithley, device, table), cycler_on(table) as new:
        await keithley.prepare(WINDOW, take_over=False)
        await keithley.apply(Setpoint(2, 4.2))
        await new.switch_off()
    assert (device.output_on, device.probes.drives[-1]) == (False, (0, 0, 0))


async def test_a_visa_socket_sends_at_once():
    async with emulated_cycler("keithley") as (keithley, _, _):
        await keithley.identify()
        assert keithley._link.port._session.get_visa_attribute(VI_ATTR_TCPIP_NODELAY)


async def test_one_that_does_not_answer_is_not_taken_as_off_and_the_cure_is_named():
    async with emulated_cycler("keithley", idle=False, timeout_s=0.1) as (keithley, device, _):
        device.fault = "silence"
        with pytest.raises(InstrumentError, match="switch the instrument off and on"):
            await keithley.switch_off()
