import struct
import sys
import zipfile
from datetime import timedelta

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from pytest import approx

from drivers.logs.reader import Log, LogError

ROWS = [(0, 0, 3.7), (30, 0, 3.7), (30.001, 1, 3.75), (60, 1, 3.76)]


def rows_of(path):
    with Log(path) as log:
        return [approx(row[:3]) for row in log]


def test_an_ndax_file_has_its_total_time_and_not_its_step_time(tmp_path):
    """Made up in version 2 of Neware's layout: blocks of 512 bytes, each with five records."""
    records = b"".join(
        struct.pack(
            "<8xIIBB5xQii4x4qH5Bi8x",
            *(index, 0, step, kind, step_ms, round(1e4 * voltage_v), round(1e4 * current_a), 0, 0, 0, 0),
            *(2025, 3, 20, 9, int(time_s) // 60, int(time_s) % 60, 1000),
        )
        for index, (step, kind, step_ms), (time_s, current_a, voltage_v) in zip(
            range(1, 5), [(1, 4, 0), (1, 4, 30_000), (2, 1, 0), (2, 1, 30_000)], ROWS, strict=True
        )
    )
    with zipfile.ZipFile(tmp_path / "log.ndax", "w") as archive:
        archive.writestr("data.ndc", b"\1\0\2".ljust(512, b"\0") + (bytes(5) + records).ljust(512, b"\0"))
    assert rows_of(tmp_path / "log.ndax") == ROWS


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
@pytest.mark.parametrize("as_time", [float, lambda time_s: timedelta(seconds=time_s)])
def test_arrow_tables(tmp_path, suffix, as_time):
    times_s, currents_a, voltages_v = zip(*ROWS, strict=True)
    columns = {
        "Test Time / s": list(map(as_time, times_s)),
        "Current / A": currents_a,
        "Voltage / V": voltages_v,
    }
    write = pyarrow.parquet.write_table if suffix == "parquet" else pyarrow.feather.write_feather
    write(pa.table(columns | {"Notes": [["a list"]] * 4}), str(tmp_path / f"log.{suffix}"))
    assert rows_of(tmp_path / f"log.{suffix}") == ROWS


@pytest.mark.parametrize("suffix", ["nda", "ndax", "mpr", "parquet", "feather"])
def test_a_damaged_file_is_called_binary(tmp_path, suffix):
    (path := tmp_path / f"log.{suffix}").write_bytes(bytes(range(256)))
    with pytest.raises(LogError, match=r"binary file cannot be unpacked .*export the test as text"):
        Log(path)


def test_a_binary_file_names_the_extra_that_reads_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastnda", None)
    (path := tmp_path / "log.ndax").touch()
    with pytest.raises(LogError, match=r"swellbench\[binary\]"):
        Log(path)
