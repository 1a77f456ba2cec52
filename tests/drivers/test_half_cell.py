"""Half-cell curves, from coin cells' logs and from two columns."""

import numpy as np
import openpyxl
import pytest
from pytest import approx

from drivers.logs.half_cells.reader import read_half_cell
from drivers.logs.options import LogError

X = np.linspace(0, 1, 201)
INNER = np.linspace(0.1, 0.9, 17)


def anode_v(x):
    return 0.2 - 0.15 * x + 0.8 * np.exp(-25 * x)


def follows(curve, offset_v=0.0):
    return np.interp(INNER, *curve.T) == approx(anode_v(INNER) + offset_v, abs=0.002)


def columns(path, first=X, second=None, header="", row="{:.5f},{:.5f}", encoding="utf-8"):
    lines = [row.format(*pair) for pair in zip(first, anode_v(X) if second is None else second, strict=True)]
    text = "\n".join([header, *lines])
    path.write_text(text.replace(".", ",") if ";" in row or " " in row else text, encoding)
    return path


def sweep(start, end, current_a=1e-4, offset_v=0.0):
    """Rows of duration, current and potential, for 5 mAh. Each mA polarises by 100 mV."""
    x = np.linspace(start, end, 1501)
    current_a *= np.sign(start - end)
    potential_v = anode_v(x[1:]) + 100 * current_a + offset_v
    return np.c_[18 * np.diff(x) / -current_a, np.full(1500, current_a), potential_v]


def rest(potential_v):
    return np.c_[np.full(30, 60), np.random.default_rng(0).normal(0, 2e-8, 30), np.full(30, potential_v)]


def log(path, *steps, header="Test Time / s,Current / A,Voltage / V", scale=1):
    rows = np.vstack(steps) * [1, scale, 1]
    np.savetxt(path, np.c_[rows[:, 0].cumsum(), rows[:, 1:]], "%.10g", ",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"first": 4.2 * X[::-1], "header": "Capacity / mAh,Potential / V", "encoding": "utf-8-sig"},
        {"second": 1000 * anode_v(X), "header": "Cell 3\nQ;E\nmAh;mV", "row": "{:.3f};{:.3f}"},
        {"first": -350 * X, "row": "{:.4e}\t{:.4e}\t", "encoding": "utf-16"},
        {"row": "  {:.4f}   {:.4f}"},
        {"header": "Capacity;Potential", "row": "{:.4f} mAh;{:.4f} V"},
        {"header": "Voltage (V),Capacity (mAh/g)", "row": '"{1}","{0}"'},
        {"header": "Q (mAh),Voltage (V),dQ/dV (mAh/V)", "row": "{},{},7"},
        {"header": "Degree of lithiation,OCP [V]"},
    ],
)
def test_two_columns_are_read_however_they_were_saved(tmp_path, form):
    read = read_half_cell([columns(tmp_path / "a.csv", **form)], "negative")
    assert (read.lithiation, read.delithiation) == (None, None)
    assert read.either == approx(np.c_[X, anode_v(X)], abs=1e-4)


def test_a_workbook_with_row_numbers_is_read(tmp_path):
    book = openpyxl.Workbook()
    for number, x in enumerate(X):
        book.active.append([number, 3 * x, anode_v(x)])
    book.save(tmp_path / "a.xlsx")
    assert follows(read_half_cell([tmp_path / "a.xlsx"], "negative").either)


@pytest.mark.parametrize(("header", "first"), [("Stoichiometry", 0.1 + 0.7 * X), ("x", 0.8 - X / 2)])
def test_a_stoichiometry_becomes_a_share_of_its_range(tmp_path, header, first):
    path = columns(tmp_path / "a.csv", first, header=f"{header},OCP [V]")
    assert read_half_cell([path], "negative").either == approx(np.c_[X, anode_v(X)], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "header", "way"),
    [
        ("anode_lithiation", "", "lithiation"),
        ("AnodeDelithiation", "", "delithiation"),
        ("a", "Delithiation capacity / mAh,E / V", "delithiation"),
        ("a", "x,Lithiation OCP [V]", "lithiation"),
        ("against_lithium", "Lithiation,E / V", "either"),
    ],
)
def test_a_name_or_a_header_may_tell_the_direction(tmp_path, name, header, way):
    read = read_half_cell([columns(tmp_path / f"{name}.csv", header=header)], "negative")
    assert [key for key, curve in vars(read).items() if curve is not None] == [way]


def test_the_higher_of_two_curves_is_delithiation(tmp_path):
    low, high = columns(tmp_path / "a.csv"), columns(tmp_path / "b.csv", second=anode_v(X) + 0.02)
    loop = columns(tmp_path / "c.csv", np.r_[X, X[::-1]], np.r_[anode_v(X), anode_v(X[::-1]) + 0.02])
    for paths in ([low, high], [high, low], [loop]):
        read = read_half_cell(paths, "negative")
        assert follows(read.lithiation)
        assert follows(read.delithiation, 0.02)


@pytest.mark.parametrize(
    "form",
    [{}, {"scale": -1}, {"header": "time/s,I/mA,Ewe/V", "scale": -1e3}, {"header": "Time,Current,Voltage"}],
)
def test_a_log_gives_its_last_whole_slow_pass_each_way(tmp_path, form):
    formation = rest(2.8), sweep(0, 1, offset_v=0.03) * [1.3, 1, 1], sweep(1, 0, offset_v=0.03)
    slow = sweep(0, 1), rest(0.07), sweep(1, 0), rest(0.8)
    fast, cut_off = (sweep(0, 1, 4e-4), sweep(1, 0, 4e-4)), sweep(0, 0.8, offset_v=0.005)
    read = read_half_cell([log(tmp_path / "a.csv", *formation, *slow, *fast, cut_off, **form)], "negative")
    assert follows(read.lithiation, -0.01)
    assert follows(read.delithiation, 0.01)


def test_a_hold_counts_as_capacity_and_is_no_part_of_the_curve(tmp_path):
    tail_a = np.linspace(-8e-5, -2e-5, 100)
    hold = np.c_[np.full(100, 0.05 * 18 / -tail_a.sum()), tail_a, np.full(100, anode_v(0.95) - 0.01)]
    read = read_half_cell([log(tmp_path / "a.csv", sweep(0, 0.95), hold, sweep(1, 0))], "negative")
    assert (read.lithiation[-1, 0], read.delithiation[-1, 0]) == approx((0.95, 1), abs=0.002)
    assert follows(read.delithiation, 0.01)


def test_a_long_log_one_way_is_thinned(tmp_path):
    read = read_half_cell([log(tmp_path / "a.csv", sweep(1, 0.5), rest(0.1), sweep(0.5, 0))], "negative")
    assert read.lithiation is None
    assert len(read.delithiation) == 2000
    assert follows(read.delithiation, 0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: [columns(p, second=0 * X + 0.1)], "hardly changes"),
        (lambda p: [columns(p, X[:5], X[:5])], "fewer than 10"),
        (lambda p: [columns(p, 0 * X)], "fewer than 10"),
        (lambda p: [columns(p, [], [], "Notes")], "0 column"),
        (lambda p: [columns(p, second=0.1 + (X - 0.4) ** 2)], "rises and falls"),
        (lambda p: [columns(p, second=4.3 - X)], "swapped"),
        (lambda p: [p], "check the path"),
        (lambda p: 3 * [columns(p)], "one each way"),
        (lambda p: 2 * [columns(p)], "the same curve"),
        (lambda p: 2 * [log(p, sweep(0, 1))], "both hold the lithiation"),
        (lambda p: [log(p, rest(0.1), scale=0)], "have a current"),
        (lambda p: [log(p, sweep(0, 1), scale=1000)], "like a full cell"),
        (lambda p: [log(p, sweep(0, 1), header="Zeitraum,Current / A,Voltage / V")], "no column is headed"),
        (lambda p: [log(p, sweep(0, 1) * np.tile([[1, 1, 1], [1, 3, 1], [1, -1, 1]], (500, 1)))], "steady"),
    ],
)
def test_a_refusal_is_one_line_that_names_the_file(tmp_path, make, message):
    with pytest.raises(LogError, match=rf"\A.*a\.csv.*{message}.*\Z"):
        read_half_cell(make(tmp_path / "a.csv"), "negative")


def test_measured_curves_and_simulated_logs_are_read(data):
    paths = [*data.glob("half_cells/*.csv"), *data.glob("strangers/*/half_cell_*.csv")]
    assert len(paths) >= 39
    for path in paths:
        read = read_half_cell(
            [path], "positive" if "Cathode" in path.name or "pos" in path.name else "negative"
        )
        for way, curve in (("_Lithiation", read.lithiation), ("_Delithiation", read.delithiation)):
            assert (curve is not None) == (way in path.name or "half_cell_" in path.name), path
            if curve is not None:
                assert curve[[0, -1], 0] == approx([0, 1], abs=0.01), path
                assert curve[0, 1] > curve[-1, 1] + 0.3, path
