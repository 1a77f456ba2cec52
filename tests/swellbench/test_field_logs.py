"""Small logs with the faults of real exports, and reference runs logged as sparsely as real ones."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from benchmarks.estimates.sparse import CASES, thinned
from swellbench.cli import main
from tests.support.commands import refusal, replay_summary, report_text

CONVERTED = [
    *("neware_step_start_same_stamp.csv", "neware_10hz_whole_seconds.csv", "log_minutes_only.csv"),
    *("gauge_minutes_only.csv", "biologic_three_electrode.mpt", "biologic_ewe_zero.mpt"),
    *("pec_total_time_clock.csv", "pec_surface_temperature.csv", "cell_thickness_header.csv"),
    *("pybamm_thickness_header.csv", "nda_as_batterydf_gives_it.csv", "dst_spring_dates_only.csv"),
    *("novonix_rows_quoted.csv", "gamry_discharge.DTA", "rows_every_200s.csv"),
    "step_start_same_stamp_cycles.csv",
]


@pytest.fixture
def case(field):
    def case(name):
        expected = json.loads((field / "expected.json").read_text("utf-8"))[name]
        words = shlex.split(expected["command"])
        return [str(path) if (path := field / w).is_file() else w for w in words], expected["right"]

    return case


def cycle_rows(*arguments):
    """The cells of the report's table of cycles, by the first word of their headers."""
    report_text(*arguments)
    table = (
        Path("report.html").read_text("utf-8").partition("<thead><tr><th>Cycle")[2].partition("</tbody>")[0]
    )
    headers, *rows = (re.split("<t[hd][^>]*>", row)[1:] for row in f"<th>Cycle{table}".split("<tr>"))
    return [{h.split()[0]: cell.strip() for h, cell in zip(headers, row, strict=True)} for row in rows]


@pytest.mark.parametrize("name", CONVERTED)
def test_each_kind_of_log_is_read_rightly(case, capsys, name):
    command, right = case(name)
    assert main(command if command[0] == "convert" else ["convert", command[1], "--out", "x.csv"]) == 0
    used = re.search("Columns used +(.*)", capsys.readouterr().out)[1].split(", ")
    with Path("x.csv").open() as file:
        rows = [
            {header.split()[0]: float(text) for header, text in row.items()} for row in csv.DictReader(file)
        ]
    times_s, currents_a = ([row[name] for row in rows] for name in ("Test", "Current"))
    found = {
        "rows": len(rows),
        "span_s": times_s[-1] - times_s[0],
        "min_a": min(currents_a),
        "max_a": max(currents_a),
        "net_charge_as": np.trapezoid(currents_a, times_s),
        "first_voltage_v": rows[0]["Voltage"],
        "last_temperature_c": rows[-1].get("Surface"),
        "expansion_um_at_50_s": rows[5].get("Expansion"),
    }
    for key in found.keys() & right.keys():
        assert found[key] == approx(right[key], rel=2e-4), key
    columns = [header for key, header in right.items() if key.endswith("_column")]
    assert {*columns, *right.get("uses_or_names", ())} <= set(used)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("plain.mat", ".mat files are not read; export the test as text"),
        ("maccor_raw.001", "a binary file; export the test as text"),
        ("arbin.res.gz", "a binary file; export the test as text"),
        ("version_quoted.toml", "version must be the number 1, without quotes"),
        ("cell_extra_key.json", "Header: the key 'remarks'"),
        ("huge_row_number.xlsx", "a row number past 1048576"),
    ],
)
def test_each_refusal_names_its_cause(case, capsys, name, cause):
    assert cause in refusal(capsys, *case(name)[0])


def test_rows_every_200_s_are_one_test(case, capsys):
    (_, log), right = case("rows_every_200s.csv")
    summary = replay_summary(capsys, log)
    assert float(summary["Capacity"].split()[0]) == approx(right["capacity_ah"], rel=0.005)
    assert float(summary["Lithium lost"].split()[0]) == approx(right["lli"], abs=0.5)
    assert summary == replay_summary(capsys, log, "--gap", 1000)
    assert len(cycle_rows(log)) == 2


@pytest.mark.slow
def test_rows_every_200_s_calibrate(case):
    assert main(["calibrate", case("rows_every_200s.csv")[0][1], "--out", "cell.json"]) == 0
    cell = json.loads(Path("cell.json").read_text())["Parameterisation"]["Cell"]
    assert cell["Nominal cell capacity [A.h]"] == approx(4.9, rel=0.05)


def test_cycles_whose_steps_share_a_stamp(case):
    (_, log, *_), right = case("step_start_same_stamp_cycles.csv")
    cycles = cycle_rows(log)
    assert [float(cycle["Discharge"]) for cycle in cycles] == approx(right["discharge_ah"], abs=0.002)
    assert float(cycles[1]["Efficiency"]) == approx(right["efficiency_percent_cycle_2"], abs=0.15)


@pytest.mark.parametrize("name", CASES)
def test_a_row_every_300_s_gives_the_health_and_the_cycles(simulated, tmp_path, capsys, name):
    whole, truth = (
        simulated / "reference" / f"{name}.csv",
        json.loads((simulated / "reference" / "cases.json").read_text())[name],
    )
    summary = replay_summary(capsys, log := thinned(whole, tmp_path / "log.csv"))
    capacity_ah, _, sd_ah, _ = summary["Capacity"].split()
    assert float(capacity_ah) == approx(truth["capacity_ah"], rel=0.015)
    assert float(sd_ah) < 0.02 * truth["capacity_ah"]
    assert float(summary["Negative lost"].split()[0]) == approx(100 * truth["lam_neg"], abs=4)
    times_s, currents_a = np.loadtxt(whole, delimiter=",", skiprows=1, usecols=(0, 1)).T
    cycles = cycle_rows(log)
    assert len(cycles) == 2
    for column, sign in (("Charge", 1), ("Discharge", -1)):
        counted_ah = sum(float(cycle[column]) for cycle in cycles if cycle[column][-1].isdigit())
        assert counted_ah == approx(np.trapezoid((sign * currents_a).clip(0), times_s) / 3600, rel=0.005)


def test_many_gaps_are_one_warning_that_names_the_option(case, capsys):
    capsys.readouterr()
    assert main(["replay", case("rows_every_200s.csv")[0][1], "--gap", "150"]) == 0
    output, errors = capsys.readouterr()
    assert errors.count("no usable data") == (output + errors).count("--gap") == 1
    assert re.search("86 gaps .* --gap 201", output)
