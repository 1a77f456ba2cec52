"""A run of format 1, which the first release recorded."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from hil.dashboard.history import History
from hil.recording import folder, schema
from hil.recording.reader import Run
from swellbench.cli import main
from tests.support.brokers import free_port
from tests.support.commands import ROOT
from tests.support.recordings import AGED, recorded, run, table

FIXTURE = ROOT / "tests" / "fixtures" / "run-v1"
ADDED = ["expansion_gain", "expansion_gain_sd", "neg_kinetics", "neg_kinetics_sd"]
ADDED += ["plated_ah", "plated_ah_sd", "visible_plating_ah", "expansion_excess_um"]
STATES = ["soc", "neg_surface", "neg_average", "pos_surface", "pos_average", "anode_potential_v"]
ESTIMATES = [*STATES, "voltage_model_v", "expansion_model_um", *(f"{name}_sd" for name in STATES)]
HEALTH = [
    "capacity_ah",
    "neg_capacity_ah",
    "pos_capacity_ah",
    "lithium_ah",
    "extra_resistance_ohm",
    "expansion_zero_um",
    "lli",
    "lam_neg",
    "lam_pos",
]
HEALTH += [f"{name}_sd" for name in HEALTH]


@pytest.fixture
def old():
    return shutil.copytree(FIXTURE, Path("run"))


def go_on():
    broker = f"mqtt://127.0.0.1:{free_port()}"
    options = "--out", "run", "--duration", "60", "--broker", broker, "--no-dashboard"
    return main(["run", "run/bench.toml", *options])


def layout():
    with closing(sqlite3.connect("run/run.sqlite")) as database:
        return [
            database.execute(sql).fetchall()
            for sql in ("PRAGMA user_version", "SELECT sql FROM sqlite_schema")
        ]


def test_it_is_read_whole_from_a_read_only_folder_and_left_as_it_is(old):
    (old / "run.sqlite").chmod(0o444)
    old.chmod(0o555)
    try:
        exported, replayed = table("export", old), table("replay", old)
        assert main(["report", "run", "--out", "run.html"]) == 0
        shown = History.recorded(old, "cell1", 180).trace().series(1000)
    finally:
        old.chmod(0o755)
    assert (len(exported), len(replayed), len(shown["capacity_ah"])) == (201, 201, 201)
    assert float(replayed[-1]["soc"]) == approx(float(exported[-1]["soc"]), abs=0.02)
    assert {row[name] for row in exported for name in ADDED} == {""}
    assert f"{float(exported[-1]['capacity_ah']):.3f}" in Path("run.html").read_text("utf-8")
    assert {p.name: p.read_bytes() for p in old.iterdir()} == {
        p.name: p.read_bytes() for p in FIXTURE.iterdir()
    }


def test_new_csv_columns_come_after_the_released_ones(old):
    assert list(table("replay", old)[0]) == ["time_s", *ESTIMATES, "quality", *HEALTH, *ADDED]
    exported = list(table("export", old)[0])[6:]
    assert exported == ["seq", "resumed", *ESTIMATES, "charge_limit_a", "quality", *HEALTH, *ADDED]


def test_it_goes_on_in_the_layout_of_a_new_run_even_under_an_open_reader(old):
    before = table("export", old)
    with Run(old) as reader:
        assert go_on() == 0
        (last,) = reader.channel(None).reports(203, 203)
    assert last.measurement.truth["expansion_gain"] == 1
    rows = table("export", old)
    assert (rows[:201], len(rows)) == (before, 204)
    assert float(rows[-1]["capacity_ah"]) == approx(float(before[-1]["capacity_ah"]), rel=0.02)
    assert float(rows[-1]["expansion_gain"]) == approx(1, abs=0.2)
    assert recorded("SELECT DISTINCT readings_set_aside FROM healths") == [(0,)]
    migrated = layout()
    shutil.rmtree(old)
    run("--duration", 1, cell1=AGED)
    assert (migrated, migrated[0]) == (layout(), [(4,)])


def failing_at_the_end(error):
    def migrate(database):
        schema.migrate(database)
        raise error

    return migrate


def test_a_migration_that_is_cut_short_leaves_the_old_format(old, monkeypatch):
    before = layout(), table("export", old)
    monkeypatch.setattr(folder, "migrate", failing_at_the_end(sqlite3.DatabaseError("cut short")))
    assert go_on() == 2
    assert (layout(), table("export", old)) == before


def test_a_disk_that_is_full_at_the_start_only_delays_the_migration(old, monkeypatch):
    monkeypatch.setattr(folder, "migrate", failing_at_the_end(sqlite3.OperationalError("disk is full")))
    assert go_on() == 0
    assert (layout()[0], recorded("SELECT count(neg_kinetics) FROM truths")) == ([(4,)], [(3,)])


def test_no_estimate_in_an_export_is_offered_as_a_reading(capsys):
    run("--duration", 5, cell1=AGED)
    assert (main(["export", "run", "--out", "run.csv"]), main(["replay", "run.csv"])) == (0, 0)
    printed = "".join(capsys.readouterr())
    assert ("Columns used" in printed, "Not used" in printed) == (True, False)
