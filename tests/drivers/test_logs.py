import pytest

from drivers.logs.reader import Log, LogError
from tests.support.runs import BDF_HEADER

CLEAN = f"{BDF_HEADER}\n0.5,1.5,3.7,25.1,8.5\n1.5,-2.5,3.6,25.2,8.25\n"
ROWS = [(0.5, 1.5, 3.7, 25.1, 8.5), (1.5, -2.5, 3.6, 25.2, 8.25)]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with Log(path) as log:
            return list(log), dict(log.repairs)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("um", "µm").replace("degC", "°C").encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n\n"),
        "Exported on Monday\n\n" + CLEAN,
        "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
        CLEAN.replace(
            BDF_HEADER,
            "test_time_second,current_ampere,voltage_volt,surface_temperature_celsius,Expansion / um",
        ),
        "Time [s],Current [mA],Voltage [V],Expansion [mu m],Temperature [C],Q [Ah]\n"
        "0.5,1500,3.7,8.5,25.1,0\n1.5,-2500,3.6,8.25,25.2,0\n",
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == (ROWS, {})


def test_repairs_are_counted(read):
    rows, repairs = read(CLEAN + "1.5,0,3.6,25,8\nlater,0,3.6,25,8\n2.5,0,9.9e37,25,8\n")
    assert rows == [*ROWS, (2.5, 0, None, 25, 8)]
    assert sorted(repairs.values()) == [1, 1, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no column is headed"),
        (CLEAN.replace("Voltage / V", "Wind / knots"), "'Voltage / V'"),
        (BDF_HEADER, "no row"),
        (CLEAN.replace("Expansion / um", "Voltage / V"), "two columns"),
        (CLEAN.replace(".", ","), "line 2"),
        ("x" * 200_000, "characters"),
    ],
    ids=range(6),
)
def test_an_unreadable_log_names_the_cause(read, content, cause):
    with pytest.raises(LogError, match=cause):
        read(content)
