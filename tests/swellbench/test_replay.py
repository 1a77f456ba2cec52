import csv
import json
import math
import time
from dataclasses import replace

import pytest

from benchmarks.harness.data import MEASURED_RUNS, samples_of
from estimator.cells.document import read_document
from hil.config.mqtt import MqttSettings
from swellbench.cli import main
from swellbench.offline.publishing import publish
from swellbench.offline.replay import replay as replayed
from swellbench.offline.sources import Request, opened_source
from tests.support.brokers import free_port, wait_until
from tests.support.commands import refusal, started, swellbench, written
from tests.support.runs import as_bdf, constant_current

STATES = ("neg_surface", "neg_average", "pos_surface", "pos_average")


def replay(log, out, *options):
    assert main(["replay", str(log), "--out", str(out), *options]) == 0
    with out.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def samples(cell):
    return constant_current(cell, 0.2, 5, 1200, 10)[0]


@pytest.mark.parametrize("observer", ["adaptive", "expansion", "voltage"])
@pytest.mark.parametrize("run", MEASURED_RUNS)
def test_measured_data_gives_physical_states_to_a_subscriber(
    data, mosquitto, tmp_path, capsys, run, observer
):
    log = data / "umich" / f"{run}.csv"
    with mosquitto.subscriber() as subscriber:
        rows = replay(log, tmp_path / "out.csv", "--observer", observer, "--broker", mosquitto.url)
        subscriber.wait_for_offline()
    estimates = subscriber.on("/estimate")
    assert [float(row["time_s"]) for row in rows] == [sample.time_s for sample in samples_of(log)]
    assert [estimate["seq"] for estimate in estimates] == list(range(len(rows)))
    assert all(0 < estimate[state] < 1 for estimate in estimates for state in STATES)
    assert all(math.isfinite(estimate["anode_potential_v"]) for estimate in estimates)
    # 2.5 Ah is 0.43 of a new positive electrode, and more of an aged one.
    assert 0.4 < estimates[-1]["pos_average"] - estimates[0]["pos_average"] < 0.7
    assert "mV RMS" in capsys.readouterr().out


def test_a_row_uses_no_later_row(tmp_path, samples):
    whole = replay(written(tmp_path / "whole.csv", as_bdf(samples)), tmp_path / "out.csv")
    assert replay(written(tmp_path / "part.csv", as_bdf(samples[:50])), tmp_path / "out.csv") == whole[:50]


def test_a_row_with_a_bad_reading_still_gets_an_estimate(tmp_path, samples):
    rows = replay(written(tmp_path / "log.csv", as_bdf(samples) + "1210,5,OVER,,\n"), tmp_path / "out.csv")
    assert (len(rows), rows[-1]["quality"]) == (len(samples) + 1, "degraded")
    assert float(rows[-1]["soc"]) > float(rows[-2]["soc"])


def test_a_failed_replay_leaves_the_old_output_and_the_log_alone(tmp_path, capsys, samples):
    text = as_bdf(samples) + "1,2,3,4,5,6,7,8\n"
    log, out = written(tmp_path / "log.csv", text), written(tmp_path / "out.csv", "kept")
    assert "line 123" in refusal(capsys, "replay", log, "--out", out)
    assert {path.read_text() for path in tmp_path.iterdir()} == {text, "kept"}


def test_no_input_is_overwritten(tmp_path, capsys, samples):
    log, gauge = (written(tmp_path / name, as_bdf(samples)) for name in ("log.csv", "gauge.csv"))
    for command in ("replay", "convert"):
        for out in (log, gauge):
            options = ("--gauge", gauge, "--gauge-offset", 0, "--out", out)
            assert "is an input" in refusal(capsys, command, log, *options)


def test_neither_the_cell_file_nor_one_result_is_overwritten_by_another(tmp_path, capsys, samples):
    log = written(tmp_path / "log.csv", as_bdf(samples))
    cell_file = written(tmp_path / "cell.json", json.dumps(read_document("umich-5ah")))
    for command in ("replay", "report"):
        assert "is an input" in refusal(capsys, command, log, "--cell", cell_file, "--out", cell_file)
    assert "the same file" in refusal(capsys, "report", log, "--out", "a.html", "--cycles", "a.html")


def test_a_broker_that_is_not_there_fails_the_replay(tmp_path, capsys, samples):
    log = written(tmp_path / "log.csv", as_bdf(samples))
    assert main(["replay", str(log), "--broker", f"mqtt://127.0.0.1:{free_port()}"]) == 1
    assert "no broker answers" in capsys.readouterr().err


def test_a_pause_over_midnight_is_a_gap_that_adds_no_charge_and_widens_the_deviation(cell, tmp_path, capsys):
    before, truth = constant_current(cell, 0.1, 5, 2400, 10)
    after = constant_current(cell, truth[-1].soc, 0, 600, 10)[0]
    samples = [replace(s, time_s=s.time_s + 83990) for s in before]
    samples += [replace(s, time_s=s.time_s + 86390 + 7200) for s in after]
    rows = replay(written(tmp_path / "log.csv", as_bdf(samples)), tmp_path / "out.csv")
    last, first = rows[len(before) - 1], rows[len(before)]
    assert "no usable data for 7200 s" in capsys.readouterr().err
    assert float(first["soc"]) == pytest.approx(truth[-1].soc, abs=0.02)
    assert float(first["soc_sd"]) > 1.2 * float(last["soc_sd"])


def test_a_published_replay_says_that_its_log_has_no_temperature(mosquitto, tmp_path, samples):
    log = written(tmp_path / "log.csv", as_bdf(samples))
    with mosquitto.subscriber() as subscriber:
        replay(log, tmp_path / "out.csv", "--column", "temperature=none", "--broker", mosquitto.url)
        subscriber.wait_for_offline()
    assert subscriber.on("/reason")[-1]["code"] == "no_thermocouple"


def test_bad_readings_are_counted_and_no_nan_reaches_the_broker(mosquitto, tmp_path, capsys, samples):
    samples[40], samples[80] = (
        replace(samples[40], voltage_v=math.nan),
        replace(samples[80], current_a=9.9e37),
    )
    with mosquitto.subscriber() as subscriber:
        replay(
            written(tmp_path / "log.csv", as_bdf(samples)), tmp_path / "out.csv", "--broker", mosquitto.url
        )
        subscriber.wait_for_offline()
    estimates = subscriber.on("/estimate")
    assert [row for row, estimate in enumerate(estimates) if estimate["quality"] == "degraded"] == [40, 80]
    assert all(math.isfinite(estimate["soc"] + estimate["soc_sd"]) for estimate in estimates)
    assert capsys.readouterr().out.count("1 values missing") == 2


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_each_task_says_once_that_it_is_compiling(samples, tmp_path):
    def says_so(*arguments):
        return "Compiling" in swellbench(*arguments, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")}).stderr

    log = written(tmp_path / "log.csv", as_bdf(samples[:1]))  # which by itself would not need every kernel
    assert [says_so("replay", log, "--observer", "voltage") for _ in range(2)] == [True, False]
    assert says_so("run", "--duration", 1)
    assert not says_so("replay", log)  # which uses the same kernels as a live run


@pytest.mark.slow
def test_the_broker_is_kept_while_a_block_takes_longer_than_the_keepalive(mosquitto, samples, tmp_path):
    def slowly(parts):
        time.sleep(30)  # as compiling does, or a sparse log on a busy PC
        yield from parts

    log = written(tmp_path / "log.csv", as_bdf(samples))
    with mosquitto.subscriber() as subscriber, opened_source(log, Request()) as source:
        publish(source, slowly(replayed(source)), MqttSettings().broker_at(mosquitto.url, "--broker"))
        subscriber.wait_for_offline()
    assert len(subscriber.on("/estimate")) == len(samples)


@pytest.mark.slow
def test_a_broker_that_dies_ends_the_replay_with_one_plain_message(mosquitto, cell, tmp_path):
    log = written(tmp_path / "log.csv", as_bdf(constant_current(cell, 0.1, 0.5, 20_000, 1)[0]))
    with mosquitto.subscriber() as subscriber, started("replay", log, "--broker", mosquitto.url) as process:
        wait_until(lambda: subscriber.on("/estimate"))
        mosquitto.stop()
        errors = process.communicate()[1]
    assert process.returncode == 1, errors
    assert "no broker answers" in errors
    assert "Traceback" not in errors
