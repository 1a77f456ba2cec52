"""The serial drivers, through pyserial, against exchanges as the manuals print them."""

import pytest
from pytest import approx

from drivers import InstrumentError
from tests.support.instruments import address, connected, outcome_of, scripted


def agrees(outcome, expected):
    """`expected` is a number, or words of an error."""
    if isinstance(outcome, InstrumentError):
        return isinstance(expected, str) and expected in str(outcome)
    return outcome == approx(expected)


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        ("M0,+005.1234", 5123.4),
        ("M0,-199.9999,+EEE.EEEE", -199999.9),
        ("M0,+EEE.EEEE", "error"),
        ("M0,+999.9999", "above"),
        ("M0,-999.9999", "below"),
        ("M0,-999.9998", "no valid"),
        ("ER,M0,29", "error 29"),
        ("M0,+005.12", "cannot make sense"),
    ],
)
async def test_keyence(reply, expected):
    assert agrees(await outcome_of("gauge", {"driver": "keyence"}, ("M0\r\n", f"{reply}\r\n")), expected)


@pytest.mark.parametrize(
    ("unit", "reply", "expected"),
    [
        ("mm", "01A+0000.123", 123),
        ("mm", "01A-000.0018", -1.8),
        ("mm", "01A+00001.234", 1234),
        ("in", "01A+00.12345", 3135.63),
        ("mm", "\0" + "911", "no data"),
        ("mm", "01A+000.12", "cannot make sense"),
    ],
)
async def test_mitutoyo(unit, reply, expected):
    assert agrees(
        await outcome_of("gauge", {"driver": "mitutoyo", "unit": unit}, ("1\r", f"{reply}\r")), expected
    )


ASK = bytes.fromhex("01 03 10 00 00 01 80 CA")


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        ("01 03 02 00 FD 79 C5", 25.3),
        ("01 03 02 80 03 99 85", "open"),
        ("01 83 02 C0 F1", "unknown register"),
        ("01 03 02 00 FC 79 C5", "CRC"),
    ],
)
async def test_modbus(reply, expected):
    outcome = await outcome_of("thermocouple", {"driver": "modbus", "unit": "C"}, (ASK, bytes.fromhex(reply)))
    assert agrees(outcome, expected)


async def test_a_delta_dtb_is_asked_whether_it_shows_fahrenheit():
    lamp = bytes.fromhex("01 02 08 04 00 01 FA 6B"), bytes.fromhex("01 02 01 01 60 48")
    outcome = await outcome_of(
        "thermocouple", {"driver": "modbus"}, (ASK, bytes.fromhex("01 03 02 00 FD 79 C5")), lamp
    )
    assert outcome == approx((25.3 - 32) / 1.8)


@pytest.mark.parametrize(
    ("settings", "reply", "expected"),
    [
        ({"unit": "mm"}, "+ 12.345\r", 12345),
        ({}, "-0.5 mm\r\n", -500),
        ({}, "25.1 C\n", "no length"),
        ({"field": 2}, "ERR 3\n", "an error"),
        ({}, "ERR3\r", "an error"),
        ({}, "Code: 5\n", "not a number"),
        ({}, "12,345\n", "decimal_comma"),
        ({"decimal_comma": True}, "12,345\n", 12.345),
        ({"decimal_comma": True, "field": 2}, "1,5;2,5\n", 2.5),
        ({"prefix": "X="}, "X=7.25\n", 7.25),
        ({"prefix": "X="}, "7.25\n", "not a number"),
        ({"field": 2}, "T=25.1 C, d=3.5 um\n", 3.5),
        ({"field": 2}, "25.1 - 3.5\n", -3.5),
        ({"field": 3}, "1,2\n", "not a number"),
        ({"sentinels": [9999]}, "9999\n", "no reading"),
        ({"sign": -1, "scale": 2, "offset_um": 100}, "10\n", 80),
    ],
)
async def test_line(settings, reply, expected):
    assert agrees(
        await outcome_of("gauge", {"driver": "line", "request": "?\r", **settings}, ("?\r", reply)), expected
    )


@pytest.mark.parametrize("reply", ["77.0 F", "298.15K", "25 °C", "25"])
async def test_a_printed_temperature_unit_is_converted(reply):
    assert await outcome_of(
        "thermocouple", {"driver": "line", "request": "?"}, ("?", f"{reply}\n")
    ) == approx(25)


async def test_the_rest_of_a_line_that_came_unasked_is_no_reading():
    async with (
        scripted(("?", "1.0\n12."), ("?", "345\n2.0\n")) as port,
        connected({"gauge": {"driver": "line", "request": "?", **address("line", port)}}) as instruments,
    ):
        assert [await instruments["gauge"].read() for _ in range(2)] == [1, 2]
