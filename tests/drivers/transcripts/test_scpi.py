"""The SCPI drivers, through pyvisa-py, against exchanges as the makers print them."""

import pytest
from pytest import approx

from drivers import CyclerReading
from tests.support.instruments import outcome_of

KEITHLEY = {"driver": "keithley"}
HELLO = ("*IDN?\n", "KEITHLEY INSTRUMENTS,MODEL 2450,04451269,1.7.7b\n"), ("*LANG?\n", "SCPI\n")


def state(source="VOLT"):
    other, unit = ("CURR", "AMP") if source == "VOLT" else ("VOLT", "VOLT")
    return (
        ("OUTP?\n", "1\n"),
        ("SOUR:FUNC?\n", f"{source}\n"),
        ("SENS:FUNC?\n", f'"{other}:DC"\n'),
        (f"SENS:{other}:UNIT?\n", f"{unit}\n"),
        (f"SOUR:{source}:READ:BACK?\n", "1\n"),
    )


def measurement(source, reply, source_after=None):
    return (
        *state(source),
        ("TRIG:STAT?\n", "IDLE;IDLE;9\n"),
        ('READ? "defbuffer1", SOUR, READ, REL\n', reply),
        ("SOUR:FUNC?\n", f"{source_after or source}\n"),
    )


@pytest.mark.parametrize(
    ("source", "reply"),
    [("VOLT", "3.712345E+00,-5.000012E-01,12.345678\n"), ("CURR", "-5.000012E-01,3.712345E+00,12.345678\n")],
)
async def test_keithleys_volts_and_amps_swap_places_with_the_source(source, reply):
    reading = await outcome_of("cycler", KEITHLEY, *HELLO, *measurement(source, reply))
    assert reading == CyclerReading(-0.5000012, 3.712345)


async def test_a_running_trigger_model_is_left_alone_and_its_next_reading_is_taken():
    exchanges = [*HELLO, *state(), ("TRIG:STAT?\n", "RUNNING;RUNNING;4\n")]
    for end, stored in ((7, "3.6,0.5,1.0"), (7, "3.6,0.5,1.0"), (8, "3.7,0.5,2.0")):
        exchanges += [('TRAC:ACT:END? "cycle"\n', f"{end}\n")]
        exchanges += [(f'TRAC:DATA? {end}, {end}, "cycle", SOUR, READ, REL\n', f"{stored}\n")]
    reading = await outcome_of("cycler", KEITHLEY | {"buffer": "cycle"}, *exchanges, state()[1])
    assert reading == CyclerReading(0.5, 3.7)


@pytest.mark.parametrize(
    ("exchanges", "cause"),
    [
        ([*HELLO, *measurement("VOLT", "3.7E+00,9.9e+37,1\n")], "over range"),
        ([*HELLO, *measurement("VOLT", "3.7E+00,1E+00,1\n", source_after="CURR")], "changed during"),
        ([*HELLO, ("OUTP?\n", "0\n")], "output is off"),
        ([*HELLO, *state()[:2], ("SENS:FUNC?\n", '"VOLT:DC"\n')], "let it measure CURR"),
        ([*HELLO, *state()[:3], ("SENS:CURR:UNIT?\n", "WATT\n")], "set the unit"),
        ([*HELLO, *state()[:4], ("SOUR:VOLT:READ:BACK?\n", "0\n")], "readback is off"),
        ([HELLO[0], ("*LANG?\n", "TSP\n")], "choose SCPI"),
        ([HELLO[0], ("*LANG?\n", "SCPI2400\n")], "choose SCPI"),
        ([("*IDN?\n", "HEWLETT-PACKARD,34970A,0,13-2-2\n")], "not a Keithley"),
    ],
)
async def test_a_keithley_that_cannot_give_a_true_reading_says_why(exchanges, cause):
    assert cause in str(await outcome_of("cycler", KEITHLEY, *exchanges))


async def test_a_reply_left_from_an_earlier_connection_is_skipped():
    hello = ("*IDN?\n", "3.9E+00,1.0E+00,5.0\n" + HELLO[0][1])
    reading = await outcome_of("cycler", KEITHLEY, hello, HELLO[1], *measurement("VOLT", "3.7,0.5,6.0\n"))
    assert reading == CyclerReading(0.5, 3.7)


EA = ("*IDN?\n", "EA Elektro-Automatik GmbH&Co.KG, PSB 10080-340, 2023120002, V3.06 24.05.2023 V1.0.0\n")
TWO_QUERIES = {"driver": "scpi", "voltage_query": "MEAS:VOLT?", "current_query": "MEAS:CURR?"}


@pytest.mark.parametrize(
    ("volts", "amps"), [("43.50V", "-2.5A"), ("43.50 V", "-2.5 A"), ("0.0435kV", "-2500mA"), ("43.5", "-2.5")]
)
async def test_scpi_replies_may_carry_units(volts, amps):
    exchanges = EA, ("MEAS:VOLT?\n", f"{volts}\n"), ("MEAS:CURR?\n", f"{amps}\r\n"), EA
    reading = await outcome_of("cycler", TWO_QUERIES, *exchanges)
    assert (reading.current_a, reading.voltage_v) == approx((-2.5, 43.5))


async def test_one_scpi_query_may_give_both():
    table = {"driver": "scpi", "voltage_query": "MEAS:ARR?", "current_query": "MEAS:ARR?", "current_field": 2}
    reading = await outcome_of("cycler", table, EA, ("MEAS:ARR?\n", "12.5V, 33.3A, 420W\n"), EA)
    assert reading == CyclerReading(33.3, 12.5)


@pytest.mark.parametrize(("volts", "amps"), [("3.7\n3.7\n", "0.5\n"), ("3.7V\n", "3.7V\n")])
async def test_scpi_volts_never_pass_for_amps(volts, amps):
    outcome = await outcome_of("cycler", TWO_QUERIES, EA, ("MEAS:VOLT?\n", volts), ("MEAS:CURR?\n", amps), EA)
    assert "cannot make sense" in str(outcome)
