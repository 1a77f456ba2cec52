import asyncio
import gzip
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import swellbench
from estimator import AdaptiveObserver
from swellbench.cli import main
from tests.support.caveats import charge, log_of, reversed_charge
from tests.support.commands import ROOT, written
from tests.support.recordings import AGED, run


def command(*arguments):
    assert main([str(argument) for argument in arguments]) == 0


def test_a_table_its_replay_and_the_live_run_have_the_same_numbers():
    run("--duration", 3000, cell1=AGED)
    live = swellbench.read_run("run")
    command("export", "run", "--out", "export.parquet")
    command("replay", "export.parquet", "--out", "replay.parquet")
    assert_frame_equal(pd.read_parquet("export.parquet"), live)
    estimates = swellbench.estimate(live)
    assert_frame_equal(estimates, pd.read_parquet("replay.parquet"), check_exact=True)
    assert_frame_equal(estimates, swellbench.estimate("run"), check_exact=True)
    names = ["soc", "soc_sd", "anode_potential_v", "voltage_model_v", "quality"]
    assert_frame_equal(estimates[names], live[names], check_exact=True)
    assert estimates["capacity_ah"].iloc[-1] == live["capacity_ah"].iloc[-1]


def test_a_frame_may_have_a_cyclers_headers_and_keeps_its_index(cell):
    table = swellbench.read_log(log_of(charge(cell)))
    foreign = table.set_axis(["Test_Time(s)", "I/mA", "Ewe/V", "Temperature (C)", "Thickness (um)"], axis=1)
    foreign["I/mA"] *= 1000
    foreign.index += 100
    estimates = swellbench.estimate(foreign)
    assert list(estimates.index) == list(foreign.index)
    assert estimates["soc"].to_numpy() == approx(swellbench.estimate(table)["soc"].to_numpy(), abs=1e-6)


def test_a_path_may_begin_at_the_home_folder(monkeypatch, tmp_path):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    new_cell, _ = swellbench.copy_samples("~/logs")
    assert new_cell.parent == tmp_path / "home" / "logs"
    assert swellbench.read_log("~/logs/new-cell.csv").equals(swellbench.read_log(new_cell))


def test_repairs_and_a_misfit_come_as_warnings(cell):
    log = log_of(charge(cell))
    lines = log.read_text().splitlines()
    lines[20] = ",".join(["soon", *lines[20].split(",")[1:]])
    with pytest.warns(swellbench.DataWarning, match="repaired: 1 "):
        table = swellbench.read_log(written(log, "\n".join([*lines, ""])))
    assert (len(table), sum(table.attrs["repairs"].values())) == (len(lines) - 2, 1)
    with pytest.warns(swellbench.DataWarning) as caught:
        swellbench.estimate(log_of(reversed_charge(cell)), positive="charge")
    assert any("not fit" in str(warning.message) for warning in caught)


def warned(function, *arguments):
    with pytest.warns(swellbench.DataWarning) as caught:
        result = function(*arguments)
    return result, " ".join(str(warning.message) for warning in caught)


def test_estimate_and_analyse_tell_of_dropped_rows(cell):
    table = swellbench.read_log(log_of(charge(cell)))
    table.loc[[50, 90], "Test Time / s"] = np.nan
    assert "2 rows dropped" in warned(swellbench.analyse, table)[1]
    words = warned(swellbench.estimate, table)[1]
    assert "2 rows dropped" in words
    assert "match them by time_s" in words


def test_a_frame_with_a_reversed_current_gets_the_advice_that_a_file_gets(cell):
    table = pd.read_csv(log_of(reversed_charge(cell)))
    assert "give positive='discharge'" in warned(swellbench.estimate, table)[1]


def test_a_misfit_that_raises_no_mismatch_is_still_a_warning(data):
    estimates, words = warned(swellbench.estimate, data / "exports" / "neware.csv")  # a coin cell
    assert "mismatch" not in set(estimates["quality"])
    assert "Do not trust the estimates" in words


def test_a_thinned_run_is_read_as_a_sparse_log():
    run("--duration", 2400, cell1=AGED)
    whole = swellbench.read_run("run")
    estimates, words = warned(swellbench.estimate, whole.iloc[::200])
    assert "taken as part of the test" in words
    assert_frame_equal(estimates, warned(swellbench.estimate, whole.iloc[::200].drop(columns="resumed"))[0])


def test_the_export_of_a_simulation_that_ran_a_thousand_times_too_fast_keeps_its_seconds():
    run("--duration", 300, cell1=AGED)
    export = swellbench.read_run("run")
    export["Unix Time / s"] = 1.7e9 + export["Test Time / s"] / 1000
    assert swellbench.read_log(export)["Test Time / s"].tolist() == export["Test Time / s"].tolist()


def test_the_readers_own_guesses_do_not_come_back_as_a_charge_counter(data):
    log = data / "umich" / "cycle001.csv"
    estimates, words = warned(swellbench.estimate, warned(swellbench.read_log, log)[0])
    assert_frame_equal(estimates, warned(swellbench.estimate, log)[0])
    assert "its charge may be off" in words


def test_an_index_and_a_column_of_notes_change_nothing(cell):
    table = swellbench.read_log(log_of(charge(cell)))
    for frame in (
        table.set_index("Test Time / s"),
        table.set_index("Test Time / s", drop=False),
        table.assign(note="one, two\nthree", cycle=1),
        table.rename_axis("row"),
    ):
        before = frame.copy()
        assert_frame_equal(swellbench.read_log(frame), table)
        assert_frame_equal(frame, before)
    assert_frame_equal(swellbench.read_log(table.rename_axis("row"), columns={"temperature": 4}), table)


@pytest.mark.parametrize(
    ("header", "junk"), [("Surface Temperature / degC", -66), ("Expansion / um", 99999.9)]
)
def test_a_dataframe_loses_the_values_that_its_file_loses(cell, header, junk):
    table = pd.read_csv(log_of(charge(cell)))
    table.loc[20, header] = junk
    table.to_csv("junk.csv", index=False)
    (estimates, words), (of_the_file, _) = (warned(swellbench.estimate, log) for log in (table, "junk.csv"))
    assert f"values missing under {header!r}" in words
    assert_frame_equal(estimates, of_the_file)


@pytest.mark.parametrize("function", ["estimate", "analyse", "cycles", "life"])
def test_a_warning_points_at_the_callers_line(cell, function):
    with pytest.warns(swellbench.DataWarning) as caught:
        getattr(swellbench, function)(log_of(reversed_charge(cell)))
    assert {warning.filename for warning in caught} == {__file__}


def test_the_offer_of_an_unused_column_is_in_pythons_words(cell):
    table = pd.read_csv(log_of(charge(cell))).rename(columns={"Expansion / um": "LVDT 1"})
    offer = "'LVDT 1' (columns={'expansion': 'LVDT 1'} gauge_scale=SCALE)"
    assert swellbench.read_log(table).attrs["columns_not_used"] == [offer]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda _: swellbench.read_log("missing.csv"), swellbench.InputError, "missing.csv"),
        (lambda t: swellbench.estimate(t.drop(columns="Voltage / V")), swellbench.InputError, "columns={"),
        (lambda t: swellbench.estimate(t[:0]), swellbench.InputError, "the table"),
        (lambda t: swellbench.estimate(t, "no-such-cell"), swellbench.InputError, "no-such-cell"),
        (lambda t: swellbench.estimate(t, observer="best"), swellbench.InputError, "adaptive"),
        (lambda t: swellbench.estimate(t, soc=50), swellbench.InputError, "^soc: should be less"),
        (
            lambda t: swellbench.estimate(t, gauge_offset_s=1),
            swellbench.InputError,
            "^gauge_offset_s needs gauge=",
        ),
        (
            lambda t: swellbench.estimate(
                t.assign(**{"Current / A": 1000 * t["Current / A"]}), units={"current": "A"}
            ),
            swellbench.InputError,
            "units={'current': 'mA'}",
        ),
        (lambda t: swellbench.estimate(t, sco=1), TypeError, "no option 'sco'"),
        (lambda t: swellbench.estimate(t.to_numpy()), TypeError, "DataFrame"),
        (lambda t: swellbench.plot("nyquist", t), swellbench.InputError, "differential_voltage"),
        (lambda t: swellbench.estimate(t["Voltage / V"]), TypeError, "not Series"),
        (lambda t: swellbench.estimate(t, gauge=t), TypeError, "gauge should be a file's path"),
        (lambda t: swellbench.calibrate(t, negative_electrode=t), TypeError, "negative_electrode should"),
        (
            lambda t: swellbench.cycles(swellbench.analyse(t), "graphite-lfp"),
            swellbench.InputError,
            "already",
        ),
        (lambda t: swellbench.plot("voltage", [t] * 3, [None] * 2), swellbench.InputError, "once for each"),
        (lambda _: swellbench.plot("swelling", []), swellbench.InputError, "at least one"),
        (lambda _: swellbench.calibrate([]), swellbench.InputError, "at least one"),
    ],
)
def test_bad_input_names_its_cause(cell, call, error, words):
    with pytest.raises(error, match=words):
        call(swellbench.read_log(log_of(charge(cell))))


def test_a_table_takes_its_format_from_its_suffix(cell, capsys):
    log = log_of(charge(cell))
    for name in ("a.csv", "a.csv.gz", "a.PARQUET"):
        command("convert", log, "--out", name)
        assert_frame_equal(swellbench.read_log(name), swellbench.read_log(log))
    assert "written as CSV" not in capsys.readouterr().err
    command("convert", log, "--out", "a.xlsx")
    assert "written as CSV" in capsys.readouterr().err
    assert (
        Path("a.xlsx").read_bytes()
        == Path("a.csv").read_bytes()
        == gzip.decompress(Path("a.csv.gz").read_bytes())
    )
    assert len(pd.read_parquet("a.PARQUET")) == 241


def test_the_offline_path_starts_no_thread_and_works_inside_a_notebooks_event_loop(cell, monkeypatch):
    async def notebook():
        with monkeypatch.context() as patch:
            patch.setattr(threading.Thread, "start", None)
            command("replay", log, "--out", "out.csv")
            return swellbench.cycles(log)

    log = log_of(charge(cell))
    assert asyncio.run(notebook())["charge_ah"].tolist() == approx([5 * 2400 / 3600], rel=0.01)


def test_an_observer_goes_on_alike_after_pickling(cell):
    samples, observer = charge(cell), AdaptiveObserver(cell)
    for sample in samples[:100]:
        observer.step(sample)
    copy = pickle.loads(pickle.dumps(observer))
    assert [copy.step(sample) for sample in samples[100:]] == [observer.step(s) for s in samples[100:]]
    assert np.isfinite(copy.health.capacity_ah)


@pytest.mark.parametrize("arguments", [["-c", "import swellbench"], ["-m", "swellbench", "--help"]])
@pytest.mark.parametrize("name", ["drivers.py", "estimator.py"])
def test_a_users_file_that_hides_our_package_is_named(monkeypatch, name, arguments):
    written(Path(name), "")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert result.returncode
    assert f"{name} hides swellbench's own package" in result.stderr
