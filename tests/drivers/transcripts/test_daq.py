"""The DAQ drivers, through pyvisa-py, against exchanges as the manuals print them."""

import pytest
from pytest import approx

from tests.support.instruments import address, connected, outcome_of, scripted

GAUGE = {"driver": "daq", "channel": 102, "um_per_v": 100}
THERMOCOUPLE = {"driver": "daq", "channel": 101}
HELLO = ("*IDN?\n", "HEWLETT-PACKARD,34970A,0,13-2-2\r\n")
SCAN, IDLE = ("ROUT:SCAN?\n", "#210(@101,102)\n"), ("STAT:OPER:COND?\n", "+0\n")
VOLTS, DEGREES = '"VOLT +1.000000E+01,+3.000000E-05"\n', '"TEMP TC,J,+1.000000E+00,+3.000000E-06"\n'


def inspection(unit="C"):
    return HELLO, SCAN, IDLE, ("CONF? (@101)\n", DEGREES), ("UNIT:TEMP? (@101)\n", f"{unit}\n")


def sweep(reply="+2.61950000E+01,+3.30000000E+00", stored=2):
    trigger = ("TRIG:SOUR?\n", "IMM\n"), ("TRIG:COUN?\n", "+1.00000000E+00\n")
    return *trigger, ("DATA:POIN?\n", f"+{stored}\n"), ("READ?\n", f"{reply}\n")


async def test_it_reads_the_scan_that_is_there():
    assert await outcome_of("gauge", GAUGE, HELLO, SCAN, IDLE, ("CONF? (@102)\n", VOLTS), *sweep()) == 330
    assert await outcome_of("thermocouple", THERMOCOUPLE, *inspection(), *sweep()) == 26.195
    assert await outcome_of("thermocouple", THERMOCOUPLE, *inspection("F"), *sweep()) == approx(-3.225)
    labelled = sweep("+2.61950000E+01  C,+3.30000000E+00 D_1")
    assert await outcome_of("thermocouple", THERMOCOUPLE, *inspection(), *labelled) == 26.195


async def test_it_is_set_up_only_with_the_key():
    empty = HELLO, ("ROUT:SCAN?\n", "#13(@)\n"), IDLE
    assert "replace_scan_list" in str(await outcome_of("thermocouple", THERMOCOUPLE, *empty))
    commands = ["CONF:TEMP TC,K,(@101)", "UNIT:TEMP C,(@101)", "SENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@101)"]
    commands += "SENS:TEMP:TRAN:TC:CHEC ON,(@101)", "TRIG:SOUR IMM", "TRIG:COUN 1", "ROUT:SCAN (@101)"
    set_up = [("*CLS\n", ""), *((f"{command}\nSYST:ERR?\n", '+0,"No error"\n') for command in commands)]
    table, reading = THERMOCOUPLE | {"replace_scan_list": True}, ("READ?\n", "+2.61950000E+01 C\n")
    assert await outcome_of("thermocouple", table, *empty, *set_up, reading) == 26.195
    refused = (set_up[1][0], '-222,"Data out of range"\n')
    assert "refused CONF:TEMP" in str(await outcome_of("thermocouple", table, *empty, set_up[0], refused))


@pytest.mark.parametrize("key", [False, True])
async def test_another_programs_running_scan_is_read_from_its_memory(key):
    look = SCAN, ("STAT:OPER:COND?\n", "+16\n"), ("CONF? (@102)\n", VOLTS), ("DATA:POIN?\n", "+320\n")
    last = "DATA:LAST? (@102)\n", "+3.30000000E+00 VDC,2026,12,21,10,00,01.250,102,0\n"
    async with scripted(HELLO, *look, last, *look, last) as port:
        table = GAUGE | address("daq", port) | {"replace_scan_list": key}
        async with connected({"gauge": table}) as instruments:
            assert await instruments["gauge"].outcome() == 330
            assert "nothing new" in str(await instruments["gauge"].outcome())


@pytest.mark.parametrize(
    ("exchanges", "cause"),
    [
        (sweep("+9.90000000E+37,+3.3E+00"), "open"),
        (sweep("-9.90000000E+37,+3.3E+00"), "open"),
        (sweep("+2.6E+01,101,+3.3E+00,102"), "4 values"),
        (sweep(stored=5000)[:-1], "would erase"),
        ([("TRIG:SOUR?\n", "EXT\n")], "immediate trigger"),
    ],
)
async def test_it_says_why_it_has_no_reading(exchanges, cause):
    assert cause in str(await outcome_of("thermocouple", THERMOCOUPLE, *inspection(), *exchanges))


async def test_volts_and_degrees_never_pass_for_each_other():
    volts = HELLO, SCAN, IDLE, ("CONF? (@101)\n", VOLTS)
    assert "not measure temperature" in str(await outcome_of("thermocouple", THERMOCOUPLE, *volts, *sweep()))
    assert "not measure DC volts" in str(
        await outcome_of("gauge", GAUGE | {"channel": 101}, *inspection(), *sweep())
    )
