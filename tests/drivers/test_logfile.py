"""A log that grows, is cut, rewritten or replaced, and is read across restarts."""

import json
import random
from itertools import count, pairwise
from pathlib import Path
from unittest.mock import Mock

import pytest

from drivers.catalogue import build_stream
from drivers.logs import follower, gauge
from drivers.logs.files import tail
from drivers.logs.follower import Follower, Place
from drivers.logs.options import GaugeFile, LogError, LogOptions
from drivers.logs.reader import Log
from drivers.streams import AnotherTestError, Wiring
from hil.config.bench import ChannelSettings
from tests.support.exports import TEXT_EXPORTS

HEADER = "Test Time / s,Current / A,Voltage / V\r\n"
GROWING = LogOptions(is_growing=True)
LOG = Path("log.csv")


def rows_text(seconds, volts=3.5):
    return "".join(f"{n},1.5,{volts + n / 1e4:.4f}\r\n" for n in seconds)


def append(data, path=LOG):
    with path.open("ab") as file:
        file.write(data if isinstance(data, bytes) else data.encode())


def following(before=None, path=LOG, gauge=None):
    """As after a kill, which leaves only what was stored."""
    new = Follower(path, GROWING, gauge)
    new.place = Place(json.loads(json.dumps(before.place.stored())) if before else {})
    return new


def times(source):
    """A file that was written anew takes a second look."""
    return [row[0] for _ in range(2) for row in source.read(10**6)]


@pytest.fixture
def settle(monkeypatch):
    """As if the writer had been quiet for long."""
    return lambda: monkeypatch.setattr(tail.Tail, "quiet_s", 1000)


@pytest.mark.parametrize("name", TEXT_EXPORTS)
def test_an_export_that_grows_in_bursts_through_restarts_gives_replays_rows(data, settle, name):
    content, path, rng = (data / "exports" / name).read_bytes(), Path(name), random.Random(name)
    cuts = [0, *sorted(rng.sample(range(len(content)), 5)), len(content)]
    source, rows = following(path=path), []
    for start, end in pairwise(cuts):
        append(content[start:end], path)
        try:
            rows += source.read(10**6)
        except LogError:
            assert not rows
        source = following(source, path) if rng.random() < 0.4 else source
    source.read(0)
    settle()
    rows += source.read(10**6)
    wanted = list(Log(path).full_rows())
    assert rows == wanted


@pytest.mark.parametrize(
    ("mark", "encoding"), [("", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be")]
)
def test_each_whole_row_comes_at_once_and_a_cut_one_never(settle, mark, encoding):
    settle()
    append((mark + HEADER + rows_text(range(600))).encode(encoding))
    source, rest = following(), "600,1,3.1000\r\n601,2,3.2\r\n602,3,3.3000\r\n".encode(encoding)
    assert len(times(source)) == 600
    got = []
    for byte in rest:
        append(bytes([byte]))
        got += [row[:3] for row in source.read(9)]
    assert got == [(600, 1, 3.1), (601, 2, 3.2), (602, 3, 3.3)]


def test_a_repeated_preamble_and_a_stray_time_cost_no_row():
    preamble = "[Summary]\r\nNovonix HPC data file\r\nMass (g): 1,2,3,4\r\n[Data]\r\n" + HEADER
    append(preamble + rows_text(range(600)))
    source = following()
    assert len(times(source)) == 600
    append(preamble + rows_text([600, 9999]))
    assert times(source) == [600]
    append(rows_text([601]))
    assert times(source) == [601]


def test_a_file_that_is_written_anew_with_more_lines_above_repeats_no_row():
    append(HEADER + rows_text(range(599)))
    source = following()
    assert len(times(source)) == 599
    whole = ("Changed on: Monday\r\n" + HEADER + rows_text(range(902))).encode()
    LOG.write_bytes(b"")
    with pytest.raises(LogError, match="empty"):
        times(source)
    LOG.write_bytes(whole[:5000])
    assert times(source) == []
    LOG.unlink()
    with pytest.raises(LogError, match="check the path"):
        times(source)
    LOG.write_bytes(whole + b"\0" * 100)
    assert times(source) == list(range(599, 902))


@pytest.mark.parametrize(
    ("text", "new"),
    [
        (rows_text(range(50, 60)), list(range(50, 60))),
        (rows_text(range(40, 52)), [50, 51]),
        (rows_text(range(49)) + "49,1.4,3.6\r\n" + rows_text([50]), [50]),
        (rows_text(range(9), volts=3.9), None),
        (rows_text(range(90), volts=3.9), None),
        (rows_text(range(3)) + rows_text(range(3, 9), volts=3.9), None),
    ],
)
def test_a_replaced_file_goes_on_with_the_test_or_is_another(settle, text, new):
    append(HEADER + rows_text(range(50)))
    source = following()
    times(source)
    settle()
    LOG.write_text(HEADER + text, newline="")
    if new:
        assert times(source) == new
    else:
        with pytest.raises(AnotherTestError):
            times(source)


def test_rows_wait_for_a_gauges_file_that_is_behind_but_not_for_ever(monkeypatch):
    monkeypatch.setattr(follower, "_FEW_ROWS", 5)
    path = Path("gauge.csv")
    append(HEADER + rows_text(range(100)))
    append("Time / s,Thickness / um\n" + "".join(f"{n},{n / 10}\n" for n in range(98)), path)
    source = following(gauge=GaugeFile(path, GROWING, 0.0))
    assert [row[4] for row in source.read(999)] == [n / 10 for n in range(98)]
    append("98,9.8\n", path)
    assert [row[4] for row in source.read(999)] == [9.8]
    monkeypatch.setattr(gauge, "time", Mock(monotonic=count(1e9, 20).__next__))
    append(rows_text([100, 101]))
    assert [row[4] for _ in range(2) for row in source.read(999)] == [9.8, 9.8, None]


async def test_a_released_config_names_columns_units_and_an_analogue_input():
    append("Time;Strom;Voltage;State;Analog IN 1/mV\n0:00:01;500;3,5;D;250\n")
    cycler = {
        "driver": "logfile",
        "path": str(LOG),
        "columns": {"current": "Strom"},
        "units": {"current": "mA"},
    }
    aux = {"driver": "aux", "input": "Analog IN 1/mV", "um_per_v": 100}
    settings = ChannelSettings.model_validate({"cycler": cycler, "gauge": aux})
    (row,) = (await build_stream(settings.cycler, Wiring(settings.gauge)).take()).rows
    assert row[:5] == (1, -0.5, 3.5, None, 25)


async def test_a_current_with_no_unit_names_the_key():
    append("Time / s,Current,Voltage\n0,500,3.5\n")
    settings = ChannelSettings.model_validate({"cycler": {"driver": "logfile", "path": str(LOG)}})
    assert "units.current" in (await build_stream(settings.cycler, Wiring()).take()).problem
