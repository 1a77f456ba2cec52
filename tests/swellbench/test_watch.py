"""Live runs on another program's file or messages, which must give the numbers of `replay`."""

import json
import random
import subprocess
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swellbench
from hil.core.errors import InputError
from swellbench.cli import main
from tests.support.brokers import wait_until
from tests.support.commands import refusal, started, written
from tests.support.exports import TEXT_EXPORTS
from tests.support.lab import command, configure, service
from tests.support.needs import posix_only
from tests.support.recordings import messages, recorded
from tests.support.webhook import webhook

pytestmark = pytest.mark.filterwarnings("ignore::swellbench.DataWarning")  # most are of other cells
COMPARED = ["soc", "anode_potential_v", "capacity_ah"]
HEADER = "Test Time / s,Current / A,Voltage / V\n"


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


@contextmanager
def watching(log, broker, *options, env=None):
    options = "--out", "run", "--broker", broker.url, "--no-dashboard", *options
    with started("watch", log, *options, quiet=True, env=env) as process:
        wait_until(lambda: "monitoring" in command("status"))
        yield process


def wait_for_rows(count):
    def estimates():
        try:
            return recorded("SELECT count(*) FROM estimates")[0][0]
        except InputError:
            return 0

    wait_until(lambda: estimates() >= count, every_s=0.2)


def assert_gives_replays_numbers(wanted, **tolerance):
    got = swellbench.read_run("run")
    assert got["Test Time / s"].tolist() == wanted["time_s"].tolist()
    np.testing.assert_allclose(got[COMPARED], wanted[COMPARED], **tolerance)


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("name", TEXT_EXPORTS)
def test_an_export_that_grows_in_bursts_and_through_a_kill_gives_replays_numbers(data, mosquitto, name):
    source, path, rng = data / "exports" / name, Path(name), random.Random(name)
    content = source.read_bytes()
    assert main(["replay", str(source), "--out", "wanted.csv"]) == 0
    wanted = pd.read_csv("wanted.csv", float_precision="round_trip")
    cuts = [0, *sorted(rng.sample(range(len(content)), 11)), len(content)]
    bursts = [content[start:end] for start, end in pairwise(cuts)]
    path.touch()
    with watching(path, mosquitto):
        for burst in bursts[:7]:
            time.sleep(rng.uniform(0, 0.6))
            append(path, burst)
        time.sleep(rng.uniform(0.1, 0.4))
    append(path, bursts[7])
    with watching(path, mosquitto):
        for burst in bursts[8:]:
            time.sleep(rng.uniform(0, 0.3))
            append(path, burst)
        wait_for_rows(len(wanted))
    assert_gives_replays_numbers(wanted, rtol=1e-6, atol=1e-8)


@posix_only
@pytest.mark.slow
def test_a_long_history_raises_no_alert_and_a_new_test_in_the_file_is_a_new_test(mosquitto, monkeypatch):
    assert main(["samples"]) == 0
    table = swellbench.read_log("ageing.csv").iloc[:, :5]
    steps_s = np.arange(0, 25_000.0)
    fine = pd.DataFrame({name: np.interp(steps_s, table.iloc[:, 0], table[name]) for name in table})
    fine.iloc[5000:5300, 2] += 0.5
    fine.iloc[:-10, :4].to_csv(log := Path("log.csv"), index=False)
    fine.iloc[:, [0, 4]].to_csv("gauge.csv", index=False)
    joined = {"gauge": "gauge.csv", "gauge_offset_s": 0}
    with webhook() as (url, posts), mosquitto.subscriber() as subscriber:
        events = {"events": ["mismatch", "state_lost", "reading_set_aside", "log_replaced"]}
        cycler = {"driver": "logfile", "path": "log.csv", "gauge_path": "gauge.csv", "gauge_offset_s": 0}
        aux = {
            "gauge": {"driver": "aux"},
            "thermocouple": {"driver": "aux"},
            "limits": {"max_voltage_v": 4.3},
        }
        config = configure({"period_s": 1}, cell1={"cycler": cycler, **aux})
        written(config, f"{config.read_text()}alerts.events = {json.dumps([*events['events'], 'trip'])}\n")
        monkeypatch.setenv("SWELLBENCH_ALERT_URL", url)
        with service(broker=mosquitto):
            wait_for_rows(len(fine) - 10)
            append(log, fine.iloc[-10:, :4].to_csv(index=False, header=False).encode())
            wait_until(
                lambda: subscriber.on("/estimate")[-1:] and subscriber.newest("/estimate")["seq"] == 24_999
            )
            wait_for_rows(len(fine))
            wanted = swellbench.estimate(log, **joined)
            assert_gives_replays_numbers(wanted, rtol=1e-9)
            np.testing.assert_allclose(swellbench.estimate("run")[COMPARED], wanted[COMPARED], rtol=1e-9)
            assert len(subscriber.on("/estimate")) == 110
            assert any(map(messages, events["events"]))
            fine.iloc[100:150, :4].assign(**{"Test Time / s": range(50)}).to_csv(log, index=False)
            wait_until(lambda: posts)
            wait_for_rows(len(fine) + 50)
    assert ([post["title"].rpartition(": ")[2] for post in posts], messages("trip")) == (["log_replaced"], [])
    assert [len(swellbench.read_run("run", test=test)) for test in (1, 2)] == [25_000, 50]


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("name", ["ageing.csv", "novonix.csv", "maccor.070"])
def test_the_same_rows_over_mqtt_give_replays_numbers_with_one_estimate_each(data, mosquitto, name):
    assert main(["samples"]) == 0
    table = swellbench.read_log(name if name == "ageing.csv" else data / "exports" / name).iloc[:900]
    table = table.drop(columns=[header for header in table if "Ah" in header])
    names = "time_s", "amps", "voltage_v", "temperature_c", "expansion_um"
    lines = table.set_axis(names[: table.shape[1]], axis=1).to_json(
        orient="records", lines=True, double_precision=15
    )
    table = pd.DataFrame(map(json.loads, lines.splitlines())).set_axis(table.columns, axis=1)
    table.to_csv("plain.csv", index=False)
    cycler, aux = {"driver": "mqtt", "topic": "lab/7", "fields": {"current_a": "amps"}}, {"driver": "aux"}
    configure(cell1={"cycler": cycler, "gauge": aux, "thermocouple": aux})
    with mosquitto.subscriber() as subscriber, service(broker=mosquitto):
        wait_until(lambda: subscriber.on("/status"))
        publish = [
            "mosquitto_pub",
            "-h",
            "127.0.0.1",
            "-p",
            str(mosquitto.port),
            "-t",
            "lab/7",
            "-q",
            "1",
            "-l",
        ]
        subprocess.run(
            publish, input=f"{lines}oops\n{lines[: lines.index('}') + 1]}\n", text=True, check=True
        )
        wait_for_rows(len(table))
        wait_until(lambda: "1 malformed, 1 late" in "".join(messages("messages_left_out")))
        wait_until(lambda: len(subscriber.on("/estimate")) >= len(table))
    assert len(subscriber.on("/estimate")) == len(table)
    assert_gives_replays_numbers(swellbench.estimate("plain.csv"), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("correction", [{}, {"voltage_offset_v": 0.001}])
@pytest.mark.parametrize(("row", "key"), [(",4.4", "max_voltage_v"), ("99,", "max_charge_a")])
def test_a_row_with_one_reading_missing_is_held_to_the_limits(correction, row, key):
    log = written(Path("log.csv"), HEADER + "0,1,3.7\n10,1,3.701\n")
    cycler = {"driver": "logfile", "path": "log.csv"} | correction
    configure({}, cell1={"cycler": cycler, "limits": {"max_voltage_v": 4.25, "max_charge_a": 5}})
    with service():
        wait_for_rows(2)
        append(log, b"20,,3.702\n30,1,\n")
        wait_for_rows(4)
        assert messages("trip") == []
        append(log, f"40,{row}\n".encode())
        wait_until(lambda: messages("trip"))
    assert key in messages("trip")[0]


@pytest.mark.slow
def test_a_polled_gauge_joins_a_logs_rows_and_a_silent_log_trips(mosquitto):
    append(log := Path("log.csv"), f"{HEADER}0,0,3.7\n".encode())
    tables = {"cycler": {"driver": "logfile", "path": "log.csv"}, "gauge": {"driver": "sim"}}
    configure(cell1=tables | {"limits": {"max_silence_s": 4}})
    with service(broker=mosquitto):
        wait_for_rows(1)
        time.sleep(2)
        append(log, b"1,0,3.7001\n2,0,3.7002\n")
        wait_until(lambda: messages("trip"))
    assert "the cycler gave no reading" in messages("trip")[0]
    assert recorded("SELECT time_s, expansion_um IS NULL FROM samples") == [(0, 1), (1, 0), (2, 0)]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("test.ndax", b"PK\3\4", "export the test as CSV"),
        ("test.mpr", b"BIO-LOGIC MODULAR FILE", "as an .mpt text file"),
        ("test.csv.gz", b"\x1f\x8b", "only a text file can be followed"),
        ("test.csv", b"a,b,c\n" + b"1,2,3\n" * 9, "--column time="),
        ("test.csv", None, "check the path"),
    ],
)
def test_what_cannot_be_followed_is_refused_with_what_to_do(capsys, name, content, cause):
    if content:
        Path(name).write_bytes(content)
    assert cause in refusal(capsys, "watch", name)
    assert not Path("runs").exists()
