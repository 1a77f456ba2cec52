"""The service as a process, with a real broker and a real subscriber."""

import re
import signal
import socket
from dataclasses import asdict, fields

import pytest
import trustme
from pytest import approx

from estimator import AdaptiveObserver, Sample
from hil.mqtt.embedded import embedded_broker
from tests.support.brokers import Mosquitto, wait_until
from tests.support.commands import ROOT, SIMULATED_CHANNEL, started, swellbench, written
from tests.support.needs import posix_only

CRASHING_SERVICE = """
import sys, estimator, swellbench.cli
step = estimator.Observer.step
estimator.Observer.step = lambda self, sample: step(self, sample) if sample.time_s != 20 else 1 / 0
sys.exit(swellbench.cli.main())
"""


def test_a_subscriber_receives_every_estimate_in_order(cell, mosquitto):
    with mosquitto.subscriber() as subscriber:
        result = swellbench("run", "--broker", mosquitto.url, "--speed", "max", "--duration", 3000)
        subscriber.wait_for_offline()
    samples, estimates, truths = (
        subscriber.on(f"swellbench/sim/cell1/{topic}") for topic in ("sample", "estimate", "truth")
    )
    for messages in (samples, estimates, truths):
        assert [(message["seq"], message["time_s"]) for message in messages] == [(n, n) for n in range(3001)]
    assert estimates[-1]["soc"] == approx(truths[-1]["soc"], abs=0.01)
    assert [status["state"] for status in subscriber.on("swellbench/sim/status")] == ["online", "offline"]
    assert not any(
        isinstance(value, dict | list) for message in subscriber.on("") for value in message.values()
    )
    description = mosquitto.retained("swellbench/sim/cell1/description")
    assert (description["cell"], description["schema"], description["unit_voltage_v"]) == (
        "umich-5ah",
        1,
        "V",
    )
    health = mosquitto.retained("swellbench/sim/cell1/health")
    assert (health["time_s"], health["lli"]) == (3000, approx(truths[-1]["lli"], abs=0.02))
    # Live and replayed are one and the same.
    observer = AdaptiveObserver(cell)
    for sample, estimate in zip(samples, estimates, strict=True):
        replayed = observer.step(Sample(*(sample[field.name] for field in fields(Sample))))
        assert asdict(replayed).items() <= estimate.items()
    assert "SOC" in result.stderr
    assert "\x1b" not in result.stderr


def test_the_embedded_broker_serves_the_example_subscriber():
    with started("run") as service:
        port = re.search(r"127.0.0.1:(\d+)", service.stdout.readline())[1]
        assert f"mosquitto_sub -h 127.0.0.1 -p {port}" in service.stdout.readline()
        with started("127.0.0.1", port, program=[ROOT / "examples" / "subscribe.py"]) as example:
            assert re.match(r"swellbench/sim/cell1/estimate #\d+: SOC 0\.\d+", example.stdout.readline())


def test_the_embedded_broker_takes_another_port_if_its_own_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken, embedded_broker(taken.getsockname()[1]) as wait:
        port = wait().port
        assert port != taken.getsockname()[1]
        socket.create_connection(("127.0.0.1", port)).close()


def test_the_estimator_example_finds_the_truth():
    with started(program=[ROOT / "examples" / "estimate.py"]) as example:
        estimated, true = re.findall(r"0\.\d+", example.stdout.readlines()[-1])[:2]
    assert float(estimated) == approx(float(true), abs=0.01)


@posix_only
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 0), ("SIGTERM", 0), ("SIGKILL", -9)])
def test_a_late_subscriber_reads_offline_after_a_signal(mosquitto, name, status):
    with mosquitto.subscriber() as subscriber, started("run", "--broker", mosquitto.url) as service:
        wait_until(lambda: subscriber.on("/estimate"))
        assert mosquitto.retained("swellbench/sim/status")["state"] == "online"
        service.send_signal(getattr(signal, name))
        assert "Traceback" not in service.communicate()[1]
        assert service.returncode == status
        subscriber.wait_for_offline()
    assert mosquitto.retained("swellbench/sim/status")["state"] == "offline"


def test_a_late_subscriber_reads_offline_after_an_exception(mosquitto):
    with started("run", "--broker", mosquitto.url, program=["-c", CRASHING_SERVICE]) as service:
        errors = service.communicate()[1]
    assert service.returncode == 1
    assert "ZeroDivisionError" in errors
    assert "Traceback" not in errors
    assert mosquitto.retained("swellbench/sim/status")["state"] == "offline"


@pytest.mark.slow
def test_a_labs_broker_works_with_a_login_and_tls_and_refusals_name_their_cause(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "lab.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    with Mosquitto(("ada", "hunter2"), authority.issue_cert("127.0.0.1")) as broker:

        def run(ca_file, password, status):
            table = (
                f"broker = 'mqtts://127.0.0.1:{broker.guarded_port}'\nusername = 'ada'\nca_file = '{ca_file}'"
            )
            config = written(tmp_path / "bench.toml", f"[mqtt]\nprefix = 'lab/a'\n{table}{SIMULATED_CHANNEL}")
            env = {"SWELLBENCH_MQTT_PASSWORD": password}
            result = swellbench("run", config, "--speed", "max", "--duration", 5, env=env, status=status)
            assert password not in result.stdout + result.stderr
            return result.stderr

        assert "refused the login" in run("lab.pem", "letmein", 2)
        assert "TLS failed" in run("other.pem", "hunter2", 2)
        run("lab.pem", "hunter2", 0)
        assert broker.retained("lab/a/bench/cell1/health")["time_s"] == 5
