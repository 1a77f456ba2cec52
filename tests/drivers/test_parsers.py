"""Whatever bytes come back, a driver gives a finite reading or an InstrumentError."""

import asyncio
import math
from dataclasses import astuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import CyclerReading, InstrumentError
from drivers.links.pool import Links
from sim_backends.emulators.bench import DEVICES
from tests.support.instruments import WIRED, SteadyProbes, address, readers

CASES = [
    *((role, driver, False) for role, driver in WIRED),
    *(("cycler", driver, True) for driver in ("arbin", "neware", "maccor")),
]


class TamperedPort:
    """An emulator's replies, with one of them changed. It times out at once when it has no more."""

    recovers_by_reopening = True

    def __init__(self, device, turn, change):
        self.device, self.turn, self.change = device, turn, change
        self.pending, self.tampered = b"", False

    async def open(self, timeout_s):
        self.pending = b""

    async def write(self, data):
        if reply := self.device.answer(data):
            self.tampered |= self.turn == 0
            self.pending += self.change(reply) if self.turn == 0 else reply
            self.turn -= 1

    async def read(self):
        if not self.pending:
            raise TimeoutError
        data, self.pending = self.pending[:65536], self.pending[65536:]
        return data

    async def discard(self):
        return b""

    async def close(self):
        pass


class TamperedLinks(Links):
    def __init__(self, port):
        super().__init__()
        self.port = port

    def to(self, port, *arguments):
        return super().to(self.port, *arguments)


def outcome(role, driver, aux, turn, change):
    device = DEVICES[driver](SteadyProbes())
    device.sends_all_channels = False
    tables = {role: {"driver": driver, **address(driver, 1), **device.settings(role)}}
    tables[role] |= {
        "line": {"request": "?"},
        "scpi": {"pause_s": 0},
        "daq": {"replace_scan_list": False},
    }.get(driver, {})
    if aux:
        role, tables["thermocouple"] = "thermocouple", {"driver": "aux"}
    result = asyncio.run(readers(tables, TamperedLinks(TamperedPort(device, turn, change)))[role].outcome())
    # The service would survive any other exception too, but would have no cause to name.
    assert "its driver failed" not in str(result)
    return result


def spliced(driver, place, removed, inserted):
    def change(reply):
        start = int(place * len(reply))
        reply = reply[:start] + inserted + reply[start + removed :]
        if driver == "arbin":  # mended, so that the change gets past the frame's own checks
            reply = reply[:8] + len(reply).to_bytes(4, "little") + reply[12:-2]
            return reply + (sum(reply) % 65536).to_bytes(2, "little")
        return reply

    return change


BYTES = st.binary(max_size=40) | st.text('0123456789+-.,:eE"<>{}[]&()@# \r\n\0²', max_size=12).map(str.encode)


@pytest.mark.parametrize(("role", "driver", "aux"), CASES)
@settings(max_examples=120)
@given(
    turn=st.integers(0, 1) | st.integers(0, 9),
    place=st.floats(0, 1) | st.floats(0, 0.02) | st.floats(0.95, 1),
    removed=st.integers(0, 4) | st.just(100_000),
    inserted=BYTES,
)
def test_any_reply_gives_a_finite_reading_or_an_error(role, driver, aux, turn, place, removed, inserted):
    result = outcome(role, driver, aux, turn, spliced(driver, place, removed, inserted))
    if not isinstance(result, InstrumentError):
        assert all(map(math.isfinite, astuple(result) if isinstance(result, CyclerReading) else [result]))


@pytest.mark.parametrize(("role", "driver", "aux"), CASES)
def test_an_oversized_frame_is_refused(role, driver, aux):
    assert not isinstance(outcome(role, driver, aux, -1, None), InstrumentError)
    kept = {"arbin": 8, "modbus": 2}.get(driver, 1)
    assert "bytes long" in str(outcome(role, driver, aux, 0, lambda reply: reply[:kept] + b"1" * 5_000_000))
