"""Reading a channel that has held two cells, with their metadata and notes."""

import csv
import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from playwright.async_api import expect

import swellbench
from hil.recording import reader
from swellbench.cli import main
from tests.support.browser import drawn, opened
from tests.support.commands import ROOT, refusal, replay_summary, report_text, written
from tests.support.control import SIMULATED, controlled
from tests.support.recordings import AGED, new_test, note, run, table

SCRIPT = "</script><img src=x onerror=alert(1)>"
METADATA = {
    "cell_id": "=1+1",
    "temperature": 60,
    "voltage": "4,2",
    "thickness_um": -5300.123456789,
    "dry": True,
    "lot": 10**30,
    SCRIPT: SCRIPT,
    'a,"b"\n=c': "@x\ny",
}
TABLE = {'"' + key.replace('"', r"\"").replace("\n", r"\n") + '"': value for key, value in METADATA.items()}
NOTES = [
    (-1, "-before"),
    (20, 'A 5" clamp, µ\r\n21.5,9,3.1,25,100\n\nTest Time / s,Voltage / V,Current / A'),
    (20, SCRIPT),
    (20.5, "between"),
    (999, "after"),
]
SECOND = SIMULATED | controlled("Charge at 2 A for 1 hour") | {"metadata": TABLE}


@pytest.fixture(scope="module")
def two_tests(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("two")):
        run("--duration", 100, cell1=AGED)
        new_test(SECOND)
        run("--duration", 30, cell1=SECOND)
        run("--duration", 29, cell1=SECOND | controlled("Charge at 2 A for 1 hour", "Rest for 1 hour"))
        for time_s, text in NOTES:
            note(time_s, text)
        return Path("run").resolve()


def test_each_test_is_exported_alone_and_the_latest_is_the_default(two_tests, capsys):
    first = table("export", two_tests, "--test", "1")
    assert "1 of 2" in capsys.readouterr().out
    second = table("export", two_tests)
    assert "2 of 2" in capsys.readouterr().out
    assert [int(row["seq"]) for row in first + second] == list(range(162))
    assert (len(first), second[0]["Test Time / s"]) == (101, "0")
    assert list(second[0]) == [*first[0], *(f"metadata_{key}" for key in METADATA), "note"]
    assert second[0]["capacity_ah"] != first[-1]["capacity_ah"]


def test_metadata_and_every_note_are_exported_and_none_is_a_formula(two_tests, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_ROWS", 21)
    rows, frame = table("export", two_tests), swellbench.read_run(two_tests)
    cells = [rows[-1][f"metadata_{key}"] for key in METADATA]
    assert cells == ["'=1+1", "60", "4,2", "-5300.123456789", "true", str(10**30), SCRIPT, "'@x\ny"]
    notes = {0: "-before", 20: f"{NOTES[1][1]}\n\n{SCRIPT}", 21: "between", 60: "after"}
    assert frame["note"].dropna().to_dict() == notes
    assert {place: row["note"] for place, row in enumerate(rows) if row["note"]} == notes | {0: "'-before"}
    assert (set(frame["metadata_cell_id"]), frame.attrs) == ({"=1+1"}, {"test": 2, "metadata": METADATA})
    assert main(["export", str(two_tests), "--out", "table.parquet"]) == 0
    assert pd.read_parquet("table.parquet")["note"].dropna().to_dict() == notes


def test_a_test_with_no_samples_still_gives_its_notes(two_tests):
    shutil.copytree(two_tests, "run")
    new_test(SIMULATED)
    assert table("export", "run") == []
    note(0, "never started")
    (row,) = table("export", "run")
    assert {header: cell for header, cell in row.items() if cell} == {"note": "never started"}
    assert "never started" in report_text("run")


@pytest.mark.parametrize("separator", [None, ";"], ids=["as written", "saved again"])
def test_an_export_replays_as_it_would_without_metadata_and_notes(two_tests, capsys, separator):
    rows = table("export", two_tests)
    plain = [h for h in rows[0] if h != "note" and not h.startswith("metadata_")]
    Path("table.csv").rename("full.csv")
    for name, headers in [("plain.csv", plain)] + [("full.csv", list(rows[0]))] * bool(separator):
        with Path(name).open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.DictWriter(file, headers, extrasaction="ignore", delimiter=separator or ",")
            writer.writeheader()
            writer.writerows(rows)
    assert replay_summary(capsys, "full.csv") == replay_summary(capsys, "plain.csv")
    assert table("replay", "full.csv") == table("replay", "plain.csv")


def test_metadata_is_no_reading_in_a_dataframe_either(two_tests):
    frame = swellbench.read_run(two_tests)
    pd.testing.assert_frame_equal(swellbench.estimate(frame), swellbench.estimate(two_tests))
    bare = frame.rename(columns={"Test Time / s": "Time / s"}).iloc[:, :3]
    log = swellbench.read_log(bare.assign(metadata_cell_temperature_c=60, metadata_thickness_um=5300))
    assert (len(log.columns), log.attrs["columns_not_used"]) == (3, [])


def test_a_replay_and_an_analysis_take_the_test_that_is_asked_for(two_tests, capsys):
    assert replay_summary(capsys, two_tests, "--test", 1)["Test"] == "1 of 2"
    for test, count in ((1, 101), (2, 61)):
        recorded = swellbench.read_run(two_tests, test=test)
        assert swellbench.estimate(two_tests, test=test)["soc"].tolist() == recorded["soc"].tolist()
        for options in ({}, {"ambient_c": 25}):
            analysis = swellbench.analyse(two_tests, test=test, **options)
            assert (analysis.title, analysis.findings.count) == (f"cell1, test {test}", count)


def test_a_report_tells_of_its_own_test_alone(two_tests, capsys):
    first = report_text(two_tests, "--test", 1)
    assert "Took cell1, test 1" in capsys.readouterr().out
    assert [text in first for text in ("test 1", "Charge at", "again on", SCRIPT)] == [1, 0, 0, 0]


@pytest.mark.slow
async def test_the_report_shows_metadata_and_notes_as_they_were_typed(two_tests, tmp_path):
    text = report_text(two_tests)
    assert [words in text for words in ("test 2", "Protocol, change 1 From", "again on")] == [1, 1, 1]
    async with opened((tmp_path / "report.html").as_uri(), viewport={"width": 360, "height": 700}) as page:
        await expect(page.locator(".metadata dt")).to_have_text(list(METADATA))
        await expect(page.locator(".metadata")).to_contain_text(f"{SCRIPT}{SCRIPT}")
        notes = await page.locator(".notes dd:visible").all_inner_texts()
        assert notes == [text.replace("\r", "") for _, text in NOTES]
        assert set(map(round, filter(None, (await drawn(page, "Current", "positive charges"))[1]))) <= {0, 2}
        assert await page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_test_that_is_not_there_is_refused(two_tests, capsys):
    log = written(Path("log.csv"), "Test Time / s,Current / A,Voltage / V\n0,1,3.6\n1,1,3.6\n")
    for command in ("export", "report", "replay"):
        for test in (0, 3):
            assert "it has tests 1 to 2" in refusal(capsys, command, two_tests, "--test", test, "--out", "x")
        assert "a run's folder" in refusal(capsys, command, log, "--test", 1, "--out", "x")
    with pytest.raises(swellbench.InputError, match=r"^test is for a run's folder"):
        swellbench.estimate(log, test=1)


@pytest.mark.parametrize("name", ["run-v1", "run-v3"])
def test_a_run_of_an_earlier_release_is_one_test(name, capsys):
    shutil.copytree(ROOT / "tests" / "fixtures" / name, "run")
    with reader.Run(Path("run")) as old:
        channel = old.channel_names()[0]
    assert table("export", "run", "--channel", channel, "--test", "1")
    assert "Test" not in capsys.readouterr().out
    assert "Started" in swellbench.analyse("run", channel=channel, test=1).set_up
    assert "only test 1" in refusal(capsys, "export", "run", "--channel", channel, "--test", 2, "--out", "x")
