import gzip
import tracemalloc

import pytest
from pytest import approx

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
        gzip.compress(CLEAN.encode()),
        CLEAN.replace(",", "   "),
        CLEAN.replace("3.7", "3.7 V").replace("-", "−"),
        CLEAN.replace(" / ", " (").replace("s,", "s),").replace("A,", "A),").replace("V,", "V),"),
        "Time;Current;Voltage;Temperature;Expansion\ns;mA;mV;°C;µm\n"
        "0,5;1.500,0;3.700;25,1;8,5\n1,5;-2.500,0;3.600;25,2;8,25\n",
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n\n"),
        "".join(f'"{line}";;\n' for line in CLEAN.splitlines()),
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
    rows, repairs = read(CLEAN + "1.5,-2.5,3.6,25.2,8.25\nlater,0,3.6,25,8\n2.5,0,9.9e37,25,8\n")
    assert rows == [*ROWS, (2.5, 0, None, 25, 8)]
    assert sorted(repairs.values()) == [1, 1, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (CLEAN.replace("Voltage / V", "Wind / knots"), "'Voltage / V'"),
        (BDF_HEADER, "no row"),
        (CLEAN.replace("Expansion / um", "Voltage / V"), "two columns"),
        (CLEAN.replace(".", ","), "line 2"),
        (CLEAN + "Test Time / s,Voltage / V,Current / A\n2.5,3.6,1\n", "line 4: the columns change"),
        ("Time,Current / A,Voltage / V\n0,1,3.7\n1,1,3.7\n", "--unit time="),
        ("Time / s,Current,Voltage / V\n0,1,3.7\n1,1,3.7\n", "--unit current="),
        ("Time / s,I / A,U / V\n3,1,3.7\n2,1,3.7\n1,1,3.7\n", "sort the rows"),
        ("Time / s,I / A,U / V\n0,1,high\n1,1,high\n", "no row has any voltage"),
        ("Time / s,I / A,U / V\n0,1,3700\n1,1,3700\n", "--unit voltage=mV"),
        (b"PK\3\4 and no more", "cannot be unpacked"),
        ("x" * 1_000_001, "characters"),
        (bytes(range(256)) * 9, "binary file"),
        (
            "Run 7, Monday, rig 3, A. N. Other, 5\nZeit,Strom,Spg\ns,A,V\n0,1,3.7\n1,1,3.7\n",
            "has 'Zeit', 'Strom', 'Spg'",
        ),
    ],
    ids=range(15),
)
def test_an_unreadable_log_names_the_cause(read, content, cause):
    with pytest.raises(LogError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "channel_index,test_time_s,current_A,voltage_V,step_name\n1,0,0.002,3.7,rest,\n1,36,-0.002,3.6,x,\n",
        "Landt\nRec#\tTest(Sec)\tAmps\tVolts\tState\n1\t0\t0.002\t3.7\tC\n2\t36\t0.002\t3.6\tD\n",
        "Index,TestTime,Voltage/V,Current/mA,State\n1,0-00:00:00,3.7,2,C_CC\n2,0-00:00:36,3.6,2,D_CC\n",
        "~Resultfile\n~Time[h] DataSet U[V] I[A]\n0 1 3.7 0.002\n0.01 2 3.6 -0.002\n",
        "Program Duration#s,Voltage#V,Current#A\n0,3.7,0.002\n36,3.6,-0.002\n",
        "Rec,Test Time (min),Current (mA),Voltage,MD\n1,0,2,3.7,C\n2,0.6,2,3.6,D\n",
        "time/s\tEwe/V\t<I>/mA\n0\t3,7\t2\n36\t3,6\t-2\n",
        "Time (s),Current (\ufffdA),Voltage (V)\n0,2000,3.7\n36,-2000,3.6\n",
        "Cycle ID,Cap\n,Step ID,Step Name\n,,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA)\n1,5,5,5,5,5\n"
        ",1,Rest,0:01:00.000,9,9\n,,1,0:00:00.000,3.7,2\n,,2,0:00:36.000,3.6,-2\n",
    ],
    ids=["landt", "landt txt", "landt old", "basytec", "digatron", "maccor", "ec-lab", "lost µ", "nested"],
)
def test_vendors_headers_give_columns_and_units(read, content):
    assert [row[:3] for row in read(content)[0]] == [approx((0, 0.002, 3.7)), approx((36, -0.002, 3.6))]


def test_other_units_and_an_unplugged_probe(read):
    rows, repairs = read("t [min],I [A],U [V],Temp [F],Thickness [mm]\n1,1,3.7,77,0.5\n2,1,3.7,-9999,0.5\n")
    assert rows == [approx((60, 1, 3.7, 25, 500)), approx((120, 1, 3.7, None, 500))]
    assert repairs == {"values missing under 'Temp [F]'": 1}


def test_a_signed_current_keeps_its_sign_whatever_the_state(read):
    rows, _ = read("Time / s,I / A,U / V,State\n0,-1,3.6,D\n1,2,3.8,D\n")
    assert [row.current_a for row in rows] == [-1, 2]


def test_a_first_row_with_units_in_its_cells_is_a_row(read):
    assert read("Time,I / A,U / V\n0:00:01,1 A,3.7 V\n") == ([(1, 1, 3.7, None, None)], {})


def test_a_value_that_the_end_of_the_file_cuts_off_is_missing(read):
    assert read(CLEAN + "2.5,-2.5,3")[0][-1] == (2.5, -2.5, None, None, None)


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for rows in (2500, 10_000):
        path = tmp_path / "log.csv"
        path.write_text(BDF_HEADER + "".join(f"\n{t},1,3.7,25,8" for t in range(rows)))
        tracemalloc.start()
        assert sum(1 for _ in Log(path)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
