"""Recording, going on, `export` and `replay` of a run."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from benchmarks.service.kills import seconds_lost
from estimator import Observer
from hil.recording.reader import Run
from swellbench.cli import main
from tests.support.brokers import free_port, wait_until
from tests.support.commands import ROOT, refusal, started, written
from tests.support.control import SIMULATED, config_text, controlled
from tests.support.recordings import AGED, recorded, run, table

CYCLE = controlled(
    "Charge at 1C until 4.2 V", "Discharge at 3.5 A for 50 minutes", limits={"max_silence_s": 9}
)


def assert_replay_agrees(folder, *options):
    exported, replayed = table("export", folder, *options), table("replay", folder, *options)
    assert [row.pop("time_s") for row in replayed] == [row["Test Time / s"] for row in exported]
    assert all(again.items() <= live.items() for live, again in zip(exported, replayed, strict=True))
    return exported


def test_a_continued_run_goes_on_where_it_was_and_replays_as_it_ran():
    run("--duration", 4000, cell1=AGED | CYCLE)
    run(cell1=AGED | CYCLE)
    rows = assert_replay_agrees("run")
    assert [int(row["seq"]) for row in rows] == list(range(len(rows)))
    assert recorded("SELECT seq FROM samples WHERE resumed") == [(4001,)]
    ((gap,),) = recorded("SELECT message FROM events WHERE code = 'gap'")
    assert "--gap" not in gap  # which run does not have
    for name, truth, tolerance in (("lli", 0.1, 0.01), ("expansion_zero_um", 300, 3)):
        assert float(rows[4001][name]) == approx(truth, abs=tolerance)
    assert float(rows[4001]["lli_sd"]) < 1.1 * float(rows[4000]["lli_sd"])
    assert sum(float(row["Current / A"]) < -3 for row in rows) == approx(3000, abs=1)
    run(cell1=AGED | CYCLE)  # its protocol has ended
    assert recorded("SELECT count(*) FROM samples") == [(len(rows),)]


def test_a_cell_that_was_cycled_meanwhile_is_found_again():
    run("--duration", 7000, bench={"period_s": 5}, cell1=AGED)
    with closing(sqlite3.connect("run/run.sqlite")) as database, database:
        database.execute("UPDATE samples SET unix_time_s = unix_time_s - 7200")
        database.execute("UPDATE progress SET state = json_set(state, '$.sim.soc', 0.7)")
    run("--duration", 100, bench={"period_s": 5}, cell1=AGED)
    ((soc, truth),) = recorded(
        "SELECT e.soc, t.soc FROM estimates e JOIN truths t USING (seq) WHERE seq = 1410"
    )
    assert (soc, truth) == (approx(truth, abs=0.01), approx(0.7, abs=0.02))


def test_the_current_error_is_kept_with_a_run_until_an_option_overrules_it():
    run("--duration", 1500, bench={"period_s": 10}, cell1=AGED | {"observer": {"current_error_a": 0.5}})
    loose = assert_replay_agrees("run")
    tight = table("replay", "run", "--current-error", "0.001")
    assert float(tight[-1]["capacity_ah_sd"]) < float(loose[-1]["capacity_ah_sd"])
    assert main(["report", "run", "--current-error", "0.001", "--out", "run.html"]) == 0
    assert f"±\u00a0{float(tight[-1]['capacity_ah_sd']):.3f}" in Path("run.html").read_text("utf-8")
    assert len(table("replay", "run", "--observer", "voltage")) == len(loose)


def test_raw_readings_the_cell_and_the_config_are_recorded_but_no_secret(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    own = {"driver": "own_gauge:AcmeGauge", "options": {"port": f"socket://127.0.0.1:{free_port()}"}}
    text = config_text(
        {"period_s": 0.1},
        a=SIMULATED | {"gauge": {"driver": "sim", "scale": 2}, "observer": {"name": "expansion", "soc": 0.5}},
        b=SIMULATED | {"gauge": own},
    )
    config = written(Path("bench.toml"), f"# hunter2\nmqtt.broker = 'mqtt://ada:hunter2@127.0.0.1'\n{text}")
    assert main(["run", str(config), "--duration", "0.5", "--broker", f"mqtt://127.0.0.1:{free_port()}"]) == 0
    (folder,) = Path("runs").iterdir()
    content = b"".join(path.read_bytes() for path in folder.iterdir())
    assert b"hunter2" not in content
    with Run(folder) as opened:
        assert opened.query(
            "SELECT DISTINCT expansion_um / raw_expansion_um FROM samples WHERE channel = 1"
        ) == [(2,)]
        stored = json.loads(opened.query("SELECT config FROM starts")[0][0])
        assert stored["channels"]["b"]["gauge"]["options"] == "(not recorded)"
        assert opened.channel("a").cell().nominal_capacity_ah == 5
    assert_replay_agrees(folder, "--channel", "a")


@pytest.mark.parametrize(
    ("bench", "channels", "cause"),
    [
        ({"name": "other"}, {"cell1": AGED}, "a run of the bench 'bench'"),
        (None, {"cell2": AGED}, "other channels (cell1)"),
        (None, {"cell1": AGED | {"cell": "graphite-lfp"}}, "another cell file, umich-5ah"),
        (None, {"cell1": SIMULATED}, "another simulated cell"),
        (None, {"cell1": AGED | {"observer": {"name": "voltage"}}}, "another observer"),
        (None, {"cell1": AGED | {"gauge": {"driver": "sim", "sign": -1}}}, "another gauge.sign, 1"),
    ],
    ids=range(6),
)
def test_a_run_of_another_cell_or_bench_is_refused_and_left_as_it_is(capsys, bench, channels, cause):
    run("--duration", 2, cell1=AGED)
    before = Path("run/run.sqlite").read_bytes()
    run(status=2, bench=bench, **channels)
    assert cause in capsys.readouterr().err
    assert Path("run/run.sqlite").read_bytes() == before


def test_what_is_no_run_is_named(capsys):
    run("--duration", 2, a=AGED, b=AGED)
    capsys.readouterr()
    assert "it has a, b" in refusal(capsys, "export", "run", "--out", "a.csv")
    assert "is an input" in refusal(capsys, "export", "run", "--channel", "a", "--out", "run/run.sqlite")
    assert "is for a log" in refusal(capsys, "replay", "run", "--positive", "charge")
    assert "not a run's folder" in refusal(capsys, "export", ".", "--out", "a.csv")
    with closing(sqlite3.connect("run/run.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    assert "upgrade" in refusal(capsys, "replay", "run")
    Path("run/run.sqlite").write_text("not a database" * 100)
    assert "not a database" in refusal(capsys, "export", "run", "--out", "a.csv")
    run(status=2, a=AGED)


def test_one_channels_fault_leaves_the_others_running(monkeypatch, capsys):
    step = Observer.step
    monkeypatch.setattr(
        Observer, "step", lambda o, s: 1 / 0 if o.name == "voltage" and s.time_s == 5 else step(o, s)
    )
    broken = AGED | {"observer": {"name": "voltage"}}
    run("--duration", 600, status=1, a=broken | CYCLE, b=broken, c=AGED | CYCLE)
    assert "a: the observer failed with ZeroDivisionError" in capsys.readouterr().err
    (ended, _), *others = recorded("SELECT count(*), count(soc) FROM estimates GROUP BY channel")
    assert (ended < 601, others) == (True, [(601, 5), (601, 601)])


def test_kills_cost_at_most_a_second(tmp_path, mosquitto):
    assert max(seconds_lost(tmp_path, mosquitto, 2, longest_life_s=1)) <= 1
    run("--duration", 0.1, bench={"period_s": 0.05}, cell1=SIMULATED)
    assert_replay_agrees("run")


def test_a_run_is_read_while_written_refuses_a_second_service_and_outlives_a_full_disk(mosquitto, capsys):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to fill a disk")

    def codes():
        return [event["code"] for event in subscriber.on("/event")]

    with (
        mosquitto.subscriber() as subscriber,
        started("run", "--out", "run", "--broker", mosquitto.url) as service,
    ):
        wait_until(lambda: len(subscriber.on("/estimate")) > 100)
        wait_until(lambda: table("export", "run"))
        capsys.readouterr()
        assert "another swellbench is recording" in refusal(
            capsys, "run", "--out", "run", "--broker", mosquitto.url
        )
        resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        wait_until(lambda: "recording_failed" in codes())
        seq = subscriber.newest("/estimate")["seq"]
        wait_until(lambda: subscriber.newest("/estimate")["seq"] > seq + 50)
        resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        wait_until(lambda: "recording_back" in codes())
    ((count, last),) = recorded("SELECT count(*), max(seq) FROM samples")
    assert count == last + 1 > seq + 50
