"""A gauge on BioLogic's analogue inputs. The files are made up, in the layouts that EC-Lab writes."""

import math
import struct
from pathlib import Path

import pytest
from pytest import approx

from drivers.logs.reader import Log, LogOptions

ROWS = [(10.0 * row, 3.5 + row / 64, 500.0, 1 + row / 8, 2.5) for row in range(12)]
VOLTS = [row[3] for row in ROWS]
HEADERS = "time/s", "Ewe/V", "I/mA", "Analog IN 1/V", "Analog IN 2/V"
THERMOMETER = "T/°C", 100, 10, 0, 0


def mpt(*settings, mark=".", headers=HEADERS):
    lines = ["EC-Lab ASCII FILE", "Nb header lines : 16", "", "External device configuration :"]
    for number, (label, most, most_v, least, least_v) in enumerate(settings, 1):
        lines += [f"   Analog IN {number} : ", f"      unit : {label}"]
        lines += [f"      max : {most:.3f} at {most_v:.3f} V", f"      min : {least:.3f} at {least_v:.3f} V"]
    lines += ["", "\t".join(headers) + "\t", *("\t".join(f"{value:E}" for value in row) for row in ROWS), ""]
    Path("log.mpt").write_bytes("\r\n".join(lines).replace(".", mark).encode("cp1252", "replace"))
    return Path("log.mpt")


def module(name, version, body):
    return (
        b"MODULE"
        + struct.pack("<10s25s4I8s", name.ljust(10), name, 2**32 - 1, len(body), 0, version, b"")
        + body
    )


@pytest.fixture
def mpr(data):
    """It borrows the technique's settings from a real file."""

    def write(*settings):
        start, technique, *_ = (data / "exports" / "biologic.mpr").read_bytes().split(b"MODULE")
        table = (struct.pack("<IB", len(ROWS), 5) + struct.pack(">5H", 4, 6, 8, 16, 17)).ljust(0x3EF, b"\0")
        table += b"".join(struct.pack("<d4f", *row) for row in ROWS)
        device = bytes(0x36)
        for label, most, most_v, least, least_v in settings:
            device += struct.pack("<28p4fx", label.encode("latin-1"), most_v, least_v, most, least)
        modules = module(b"VMP data", 11, table) + module(b"VMP ExtDev", 10, device)
        Path("log.mpr").write_bytes(start + b"MODULE" + technique + modules)
        return Path("log.mpr")

    return write


@pytest.fixture(params=["mpt", "mpt with decimal commas", "mpr"])
def written(request):
    if request.param == "mpr":
        return request.getfixturevalue("mpr")
    return lambda *settings: mpt(*settings, mark="." if request.param == "mpt" else ",")


@pytest.mark.parametrize(
    ("setting", "measures", "reading"),
    [
        (("Force/N", 5000, 10, 0, 0), "force", lambda volts: 500 * volts),
        (("F/kN", 2, 5, 0, 1), "force", lambda volts: 500 * (volts - 1)),
        (("L/µm", 250, 10, -250, -10), "thickness", lambda volts: 25 * volts),
        (("Thickness/mm", 0, 10, 1, 0), "thickness", lambda volts: 1000 - 100 * volts),
    ],
)
def test_each_input_is_read_at_the_scale_in_the_settings(written, setting, measures, reading):
    with Log(written(setting, THERMOMETER)) as log:
        assert [row[3:] for row in log] == [approx((25, reading(volts))) for volts in VOLTS]
        assert (log.measures, log.unused, log.repairs) == (measures, [], {})
        assert any("'Analog IN 1/V', at the scale in the file's settings" in note for note in log.notes)


@pytest.mark.parametrize(
    "junk",
    [
        ("E/V", 5, 5, 0, 0),
        ("Force/N", 0, 0, 0, 0),
        ("Force/N", 7, 10, 7, 0),
        ("Force/N", math.nan, 10, 0, 0),
        ("Force/N", 5000, 3e22, 0, 0),
        ("\x03\n,\xff", 1, 2, 3, 4),
        ("\x81\x8d", 1, 2, 3, 4),
    ],
)
def test_an_input_with_no_usable_settings_is_offered(written, junk):
    with Log(written(junk, junk)) as log:
        assert [row[2:] for row in log] == [approx((row[1], None, None)) for row in ROWS]
        assert '--column expansion="Analog IN 1/V" --gauge-scale SCALE' in log.unused[0]


def test_the_users_own_scale_is_for_the_volts(written):
    options = LogOptions({"expansion_um": "Analog IN 1/V"}, um_per_count=3)
    with Log(written(("L/µm", 250, 10, 0, 0), THERMOMETER), options) as log:
        assert [row.expansion_um for row in log] == approx([3 * volts for volts in VOLTS])


@pytest.mark.parametrize(("old", "new"), [("\n", "  \n"), ("\t", ";"), ("µ", "Âµ"), (" at ", "\xa0at ")])
def test_the_settings_outlast_an_editor(old, new):
    path = mpt(("L/µm", 250, 10, 0, 0))
    path.write_text(path.read_text("cp1252").replace(old, new), "utf-8")
    with Log(path) as log:
        assert [row.expansion_um for row in log] == approx([25 * volts for volts in VOLTS])


def test_a_column_that_ec_lab_has_scaled_is_not_added_again():
    with Log(mpt(("Force/N", 5000, 10, 0, 0), headers=(*HEADERS[:4], "Force/N"))) as log:
        assert {row.expansion_um for row in log} == {2.5}
