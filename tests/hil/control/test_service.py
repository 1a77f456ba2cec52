"""Trips, the latch and commands, as a user of `run` meets them."""

import pytest

from hil.mqtt.commands import command_in
from swellbench.cli import main
from tests.support.brokers import wait_until
from tests.support.commands import refusal, started, written
from tests.support.control import LONG_CHARGE, SIMULATED, config_text, controlled


def test_a_trip_ends_its_own_channel_and_stays_until_a_start_with_arm(mosquitto, tmp_path, capsys):
    def run(most_c, *options):
        hot = controlled("Charge at 1C for 5 minutes", limits={"max_temperature_c": most_c})
        text = config_text(hot=SIMULATED | hot, cool=SIMULATED | controlled("Rest for 3 minutes"))
        config = written(tmp_path / "bench.toml", text)
        status = main(
            ["run", str(config), "--broker", mosquitto.url, "--speed", "max", "--no-dashboard", *options]
        )
        return status, *(
            mosquitto.retained(f"swellbench/bench/{name}/control")["mode"] for name in ("hot", "cool")
        )

    assert run(25.3) == (1, "tripped", "ended")
    assert "hot: tripped: temperature_c = 25." in capsys.readouterr().err
    assert run(45) == (1, "tripped", "ended")
    assert "a trip is latched" in capsys.readouterr().err
    assert run(45, "--arm") == run(45) == (0, "ended", "ended")


def test_a_latch_that_cannot_be_read_is_not_taken_for_none(tmp_path, capsys):
    written(tmp_path / "bench.latch.json", '{"version": 1, "chann')
    config = written(tmp_path / "bench.toml", config_text(cell1=SIMULATED))
    assert "may hold a trip" in refusal(capsys, "run", config)


def test_commands_pause_resume_and_stop_only_a_channel_that_takes_them(mosquitto, tmp_path):
    text = config_text(
        {"period_s": 0.1},
        a=SIMULATED | controlled(LONG_CHARGE, mqtt_commands=True),
        b=SIMULATED | controlled(LONG_CHARGE),
    )

    def answers():
        return [event["code"] for event in subscriber.on("/a/event") if event["code"].startswith("command_")]

    def answer_to(payload):
        count = len(answers())
        mosquitto.publish("swellbench/bench/a/command", payload)
        return wait_until(lambda: answers()[count:])[0]

    def wait_for_amps(channel, amps):
        count = len(subscriber.on(f"/{channel}/sample"))
        wait_until(
            lambda: amps in [round(s["current_a"]) for s in subscriber.on(f"/{channel}/sample")[count:]]
        )

    mosquitto.publish("swellbench/bench/a/command", "stop", "--retain")
    config = written(tmp_path / "bench.toml", text)
    with mosquitto.subscriber() as subscriber, started("run", config, "--broker", mosquitto.url):
        wait_for_amps("a", 2)
        assert any("retained" in event["message"] for event in subscriber.on("/a/event"))
        mosquitto.publish("swellbench/bench/b/command", "stop")
        assert [answer_to(word) for word in ("resume", "arm", "pause")] == [
            *["command_refused"] * 2,
            "command_done",
        ]
        wait_for_amps("a", 0)
        assert answer_to('{"command": "resume"}') == "command_done"
        wait_for_amps("a", 2)
        assert answer_to("stop") == "command_done"
        wait_until(lambda: subscriber.on("/a/control")[-1]["output"] == "off")
        assert answer_to("resume") == "command_refused"
        wait_for_amps("b", 2)


@pytest.mark.parametrize("payload", [b"\xff", b"[" * 199, b"1", b'{"command": "resume", "max_charge_a": 99}'])
def test_anything_else_is_no_command(payload):
    assert command_in(payload) is None
