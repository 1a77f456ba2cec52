import pytest
from pytest import approx

from drivers.logs.reader import Log


@pytest.fixture
def opened(tmp_path):
    def opened(header, *rows):
        (path := tmp_path / "log.csv").write_text("\n".join([header, *rows, ""]), "utf-8")
        return Log(path)

    return opened


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Cell Thickness (mm)", 0.005),
        ("Cell thickness change [m]", 5e-6),
        ("aux2_thickness_mm", 0.005),
        ("LVDT 1 [µm]", 5),
        ("SwellingHeight/um", 5),
        ("Displacement sensor (microns)", 5),
    ],
)
def test_spellings_of_thickness(opened, header, value):
    log = opened(f"t/s,I/A,U/V,Negative electrode thickness change [m],{header}", f"0,1,3.7,1,{value}")
    assert next(iter(log)).expansion_um == approx(5)
    assert len(log.unused) == 1


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Cell Temp (C)", 30),
        ("Volume-averaged cell temperature [K]", 303.15),
        ("Aux_Temperature_3(C)", 30),
        ("aux1_temperature_degC", 30),
        ("Skin temp", 30),
        ("Thermocouple 2 [°F]", 86),
        ("T_cell (°C)", 30),
    ],
)
def test_the_cells_temperature_is_taken_over_the_others(opened, header, value):
    others = "Chamber Temp (C),Ambient Temperature / degC,Cell temperature setpoint (C)"
    log = opened(f"t/s,I/A,U/V,{others},{header}", f"0,1,3.7,20,21,22,{value}")
    assert next(iter(log)).temperature_c == approx(30)
    assert len(log.unused) == 3


def test_columns_that_look_like_a_sensor_are_named_with_their_option(opened):
    log = opened("t/s,I/A,U/V,Load On Time (s),Attempts,Hoop strain,Board Temp (C)", "0,1,3.7,1,2,3,40")
    assert log.unused == [
        "'Hoop strain' (--column expansion=\"Hoop strain\" --gauge-scale SCALE)",
        "'Board Temp (C)' (--column temperature=\"Board Temp (C)\")",
    ]


def test_the_cells_voltage_is_the_difference_of_two_electrodes(opened):
    log = opened("time/s,Ewe/V,Ece/V,I/mA", "0,3.82,0.12,1", "1,3.83,0.11,1")
    assert [row.voltage_v for row in log] == approx([3.7, 3.72])
    assert "'Ewe/V' minus 'Ece/V'" in log.notes[0]


@pytest.mark.parametrize("wrong_v", [0, 0.0002, 65.535])
def test_an_impossible_voltage_is_missing_and_does_not_decide_the_sign(opened, wrong_v):
    load_v = 0 if wrong_v > 1 else wrong_v
    readings = [(0, 3.7), (0, 3.7), (1, load_v), (1, wrong_v), (0, 3.7), (0, 3.7), (1, load_v), (0, 3.7)]
    log = opened("t/s,I/A,U/V", *(f"{t},{a},{v}" for t, (a, v) in enumerate(readings)))
    assert [row[1:3] for row in log] == [(a, None if a else v) for a, v in readings]


def test_a_half_cell_keeps_its_low_voltages(data):
    with Log(data / "exports" / "neware.csv") as log:
        assert min(row.voltage_v for row in log) < 0.06


def test_a_log_of_decades_is_doubted(opened):
    log = opened("t/h,I/A,U/V", *(f"{hours},0,3.7" for hours in range(0, 400_000, 1000)))
    list(log)
    assert "46 years, so the unit of 't/h' may be wrong" in log.doubts[0]
