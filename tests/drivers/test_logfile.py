import asyncio

import pytest
from pytest import approx

from drivers import CyclerReading
from tests.support.instruments import connected

HEADER = "Test Time / s,Current / A,Voltage / V\r\n"


def table(path):
    return {"cycler": {"driver": "logfile", "path": str(path), "timeout_s": 0.15}}


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


@pytest.mark.parametrize(
    ("mark", "encoding"), [("", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be")]
)
async def test_only_a_new_whole_row_is_a_reading(tmp_path, mark, encoding):
    path = tmp_path / "log.csv"
    path.write_bytes((mark + HEADER + "0,9,3.0\r\n" * 9000).encode(encoding))
    async with connected(table(path)) as instruments:
        cycler = instruments["cycler"]
        assert "no new row" in str(await cycler.outcome())
        append(path, "1,1,3.1\r\n2,2,3.2\r\n3,3,3".encode(encoding))
        assert await cycler.outcome() == CyclerReading(2, 3.2)
        assert "no new row" in str(await cycler.outcome())
        append(path, ".3\r\n".encode(encoding))
        assert await cycler.outcome() == CyclerReading(3, 3.3)


async def test_a_file_that_appears_or_is_replaced_is_followed(tmp_path):
    path = tmp_path / "log.csv"
    async with connected(table(path)) as instruments:
        cycler = instruments["cycler"]
        assert "check the path" in str(await cycler.outcome())
        for header, row in (
            (HEADER, b"1,2,3.5\n"),
            ("Test Time / s;Voltage / V;Current / A\n", b"1;3,5;2\n"),
        ):
            path.write_text(header)
            asyncio.get_running_loop().call_later(0.06, append, path, row)
            assert await cycler.first_reading() == CyclerReading(2, 3.5)


async def test_a_real_biologic_export_is_followed(data, tmp_path):
    *old, last = (data / "exports" / "biologic.txt").read_bytes().splitlines(keepends=True)
    path = tmp_path / "export.txt"
    path.write_bytes(b"".join(old))
    async with connected(table(path) | {"thermocouple": {"driver": "aux"}}) as instruments:
        await instruments["cycler"].identify()
        append(path, last)
        reading, cells = await instruments["cycler"].read(), last.split()
        assert (reading.voltage_v, 1000 * reading.current_a) == approx((float(cells[3]), float(cells[4])))
        assert await instruments["thermocouple"].read() == float(cells[-1])


async def test_named_columns_units_and_a_state_are_followed(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Time;Strom;Voltage;State\n")
    config = table(path)
    config["cycler"] |= {"columns": {"current": "Strom"}, "units": {"current": "mA"}}
    async with connected(config) as instruments:
        await instruments["cycler"].identify()
        append(path, b"0:00:01;500;3,5;D\n")
        assert await instruments["cycler"].read() == CyclerReading(-0.5, 3.5)


async def test_a_current_with_no_unit_names_the_key(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Time / s,Current,Voltage\n0,500,3.5\n")
    async with connected(table(path)) as instruments:
        assert "units.current" in str(await instruments["cycler"].outcome())
