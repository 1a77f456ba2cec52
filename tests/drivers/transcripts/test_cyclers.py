"""The drivers for cyclers' own servers, against exchanges as their documents print them."""

import struct

import pytest
from pytest import approx

from drivers import CyclerReading
from tests.support.instruments import outcome_of

MARK = "DD DD DD DD DD DD DD 11"
ARBIN = {"driver": "arbin", "username": "ab", "channel": 14}


def frame(size, start, fields):
    """Zeros, but for these bytes at these offsets, and the checksum."""
    data = bytearray(size - 2)
    for offset, value in {0: bytes.fromhex(f"{MARK} {start}"), **fields}.items():
        data[offset : offset + len(value)] = value
    return bytes(data) + struct.pack("<H", sum(data) % 65536)


def login(result=1, password=b""):
    request = frame(86, "4A 00 00 00 01 00 AB EE", {20: b"ab", 52: password})
    return request, frame(8678, "E6 21 00 00 01 00 BA EE", {20: bytes([result]), 28: b"SN7", 8664: b"\x10"})


ASK_13 = bytes.fromhex(f"{MARK} 32 00 00 00 03 00 AB EE 00 00 00 00 0D 00 01 00 {'00 ' * 36} F8 07")
ONE_CHANNEL = "F3 06 00 00 03 00 BA EE 00 00 00 00 01 00 00 00 0D 00 00 00 04 00 00"
RESTING = frame(1779, ONE_CHANNEL, {1701: bytes.fromhex("B8 36 5D 40"), 1705: struct.pack("<f", -1.5)})


async def test_arbin_reads_its_channel_after_logging_in(monkeypatch):
    monkeypatch.setenv("ARBIN_PASSWORD", "xyz")
    table = ARBIN | {"password_env": "ARBIN_PASSWORD"}
    reading = await outcome_of("cycler", table, login(password=b"xyz"), (ASK_13, RESTING))
    assert (reading.current_a, reading.voltage_v) == approx((-1.5, 3.45646), abs=1e-5)


async def test_arbins_temperatures_come_after_its_aux_voltages():
    request = frame(62, "32 00 00 00 03 00 AB EE 00 00 00 00 0D 00 01 00 00 04", {})
    fields = {
        8: struct.pack("<I", 1803),
        1749: b"\1\0\2\0",
        1777: struct.pack("<6f", 3.3, 0, 21.5, 9, 22.5, 9),
    }
    reply = frame(1803, ONE_CHANNEL, fields)
    assert await outcome_of("cycler", ARBIN, login(), (request, reply), aux={"input": 2}) == 22.5


@pytest.mark.parametrize(
    ("exchanges", "cause"),
    [
        ([login(result=2)], "refused the login"),
        ([login(), (ASK_13, frame(1779, ONE_CHANNEL, {24: b"\0"}))], "does not hold channel 14"),
        ([login(), (ASK_13, frame(1779, ONE_CHANNEL, {30: b"\1"}))], "lost touch"),
        ([login(), (ASK_13, RESTING[:-1] + b"\0")], "checksum"),
    ],
    ids=["login", "absent", "link", "checksum"],
)
async def test_arbin_says_why_it_has_no_reading(exchanges, cause):
    assert cause in str(await outcome_of("cycler", ARBIN, *exchanges))


NEWARE = {"driver": "neware", "device": 21, "channel": 2}


def bts(body):
    return f'<?xml version="1.0" encoding="UTF-8" ?><bts version="1.0">{body}</bts>\n\n#\r\n'


DEVICES = (
    bts("<cmd>getdevinfo</cmd>"),
    bts(
        '<cmd>getdevinfo_resp</cmd>\r\n<middle count="1">\r\n'
        '<channel ip="127.0.0.1" devtype="27" devid="21" subdevid="1" Channelid="2">true</channel></middle>'
    ),
)


def inquiry(more="", dev="27-21-1-2-0"):
    return bts(
        '<cmd>inquire</cmd><list count="1"><inquire ip="127.0.0.1" devtype="27" devid="21" subdevid="1" '
        'chlid="2" aux="0" barcode="1">true</inquire></list>'
    ), bts(
        f'<cmd>inquire_resp</cmd><list count="1"><inquire dev="{dev}" cycle_id="44" step_type="dc" '
        f'workstatus="working" barcode="x" current="-0.0003" voltage="4.6947" {more}/></list>'
    )


async def test_neware_reads_its_channel_and_keeps_a_login_as_text(monkeypatch):
    monkeypatch.setenv("BTS_PASSWORD", "<&")
    connect = (
        bts("<cmd>connect</cmd><username>admin</username><password>&lt;&amp;</password><type>bfgs</type>"),
        bts("<cmd>connect_resp</cmd><result>ok</result>"),
    )
    table = NEWARE | {"username": "admin", "password_env": "BTS_PASSWORD"}
    assert await outcome_of("cycler", table, connect, DEVICES, inquiry()) == CyclerReading(-0.0003, 4.6947)


async def test_neware_gives_no_other_channels_reading():
    assert "does not hold" in str(await outcome_of("cycler", NEWARE, DEVICES, inquiry(dev="27-21-1-3-0")))
    assert "it has '21-1-2'" in str(await outcome_of("cycler", NEWARE | {"channel": 9}, DEVICES))


async def test_newares_aux_goes_by_name_and_zero_is_no_probe():
    exchanges = DEVICES, inquiry('auxtemp="0" T1="24.5" ')
    assert await outcome_of("cycler", NEWARE, *exchanges, aux={"input": "T1"}) == 24.5
    assert "no probe" in str(await outcome_of("cycler", NEWARE, *exchanges, aux={}))


MACCOR = {"driver": "maccor", "channel": 4}


def macnet(number, result):
    call = f'"FClass":4,"FNum":{number},"Chan":3'
    return (
        f'{{"jsonrpc":"2.0","method":"MacNet","params":{{{call}}},"id":1987}}',
        f'{{"jsonrpc":"2.0",\r\n"result":{{{call},\r\n{result}}},"id":1987}}\r\n',
    )


@pytest.mark.parametrize(
    ("mode", "sent_a", "meant_a"), [(31, 0, 0), (1, 2.5, 2.5), (2, 2.5, -2.5), (2, -2.5, -2.5), (20, 1, -1)]
)
async def test_maccors_current_takes_its_sign_from_the_mode(mode, sent_a, meant_a):
    status = f'"RF1":{mode},"RF2":193,"Stat":4,"Current":{sent_a},"Voltage":0.00626'
    assert await outcome_of("cycler", MACCOR, macnet(7, status)) == CyclerReading(meant_a, 0.00626)


async def test_maccor_guesses_no_direction_and_passes_on_its_errors():
    assert "direction" in str(
        await outcome_of("cycler", MACCOR, macnet(7, '"RF1":77,"Stat":2,"Current":1,"Voltage":3'))
    )
    refusal = (
        macnet(7, "")[0],
        '{"jsonrpc":"2.0","error":{"code":-1,"message":"Illegal value"},"id":1987}\r\n',
    )
    assert "Illegal value" in str(await outcome_of("cycler", MACCOR, refusal))


async def test_maccors_aux_must_be_a_temperature():
    exchanges = macnet(5, '"Len":2,"AuxUnit":["C","V"]'), macnet(4, '"Len":2,"AuxValues":[24.75,3.3]')
    assert await outcome_of("cycler", MACCOR, *exchanges, aux={}) == 24.75
    assert "no temperature" in str(await outcome_of("cycler", MACCOR, *exchanges, aux={"input": 2}))
