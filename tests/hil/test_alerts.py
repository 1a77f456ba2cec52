"""Alerts, to a webhook and a mail server on loopback."""

import asyncio
import re
import socket
from contextlib import contextmanager
from pathlib import Path

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Message

from estimator import Event
from hil.alerts.address import addresses_of
from hil.alerts.sender import Alerts
from hil.config.alerts import AlertSettings
from hil.core.events import CODES
from hil.core.messages import Notice
from swellbench.cli import main
from tests.support.brokers import free_port, wait_until
from tests.support.commands import ROOT, refusal, started, written
from tests.support.control import LONG_CHARGE, SIMULATED, config_text, controlled, until, wired_cell
from tests.support.webhook import SECRET, webhook


@contextmanager
def mail_server():
    received = []

    class Inbox(Message):
        handle_message = staticmethod(received.append)

    server = Controller(Inbox(), hostname="127.0.0.1", port=free_port())
    server.start()
    try:
        yield mail_url(server.port), received
    finally:
        server.stop()


def mail_url(port):
    return f"mailto://127.0.0.1:{port}?from=bench@lab.test&to=me@lab.test&mode=insecure"


def config(channel, **bench):
    return written(Path("bench.toml"), config_text(bench, cell1=channel) + "[alerts]\n")


def test_a_trip_reaches_a_webhook_and_a_mailbox_and_their_urls_reach_nothing(monkeypatch, capfd, mosquitto):
    path = config(
        SIMULATED | controlled(LONG_CHARGE) | {"sim": {"faults": ["gauge:silence:20"]}}, name="rig<b>"
    )
    with webhook() as (hook, posts), mail_server() as (mail, mails), mosquitto.subscriber() as subscriber:
        monkeypatch.setenv("SWELLBENCH_ALERT_URL", f"{hook} {mail}")
        options = "--speed", "max", "--out", "run", "--broker", mosquitto.url, "--no-dashboard", "--debug"
        with pytest.raises(Exception, match="tripped"):
            main(["run", str(path), *options])
        subscriber.wait_for_offline()
    assert re.fullmatch("swellbench rig<b> on .*: trip, sensor_lost", posts[0]["title"])
    assert "cell1: the gauge gave no reading" in posts[0]["message"]
    assert (len(posts), [mail["Subject"] for mail in mails]) == (1, [posts[0]["title"]])
    everything = f"{capfd.readouterr()}{subscriber.on('')}".encode() + Path("run/run.sqlite").read_bytes()
    assert SECRET.encode() not in everything


async def test_frozen_services_do_not_delay_switching_off():
    with socket.create_server(("127.0.0.1", 0)) as frozen:  # it connects, and never answers
        port = frozen.getsockname()[1]
        env = {"SWELLBENCH_ALERT_URL": f"json://127.0.0.1:{port}/?rto=60 {mail_url(port)}"}
        async with wired_cell("keithley") as (cell, bench):
            path = config(bench.tables | controlled(LONG_CHARGE), period_s=0.25)
            written(path, path.read_text() + 'events = ["control_started", "trip"]\n')
            with started("run", path, "--broker", f"mqtt://127.0.0.1:{free_port()}", env=env, quiet=True):
                frozen.setblocking(False)
                callers = [(await asyncio.get_running_loop().sock_accept(frozen))[0] for _ in range(2)]
                await until(lambda: cell.is_charging)
                cell.offsets["voltage_v"], cell.samples_while_on = 1.0, 0
                await until(lambda: not cell.is_on)
                assert cell.samples_while_on <= 2
            for caller in callers:
                caller.close()


def test_repeats_are_gathered_and_a_failure_is_told_and_made_up_for(monkeypatch):
    monkeypatch.setattr("hil.alerts.sender._RETRY_S", (0.1, 0.1))
    settings, told = AlertSettings(), []

    def lose(sensor):
        alerts.on_notice(Notice("cell1", 0, 0, Event("warning", "sensor_lost", f"{sensor}: silent"), 0))

    with webhook([500]) as (hook, posts):
        monkeypatch.setenv("SWELLBENCH_ALERT_URL", hook)
        with Alerts("rig", settings, addresses_of(settings)) as alerts:
            alerts.alarm = told.append
            lose("gauge")
            wait_until(lambda: len(posts) == 2)
            for _ in range(50):
                lose("gauge")
            alerts.on_notice(Notice("cell1", 0, 0, Event("info", "step_started", "step 2"), 0))
    assert [event.code for event in told] == ["alert_failed"]
    assert [post["message"].partition("cell1: ")[2] for post in posts] == [
        *["gauge: silent"] * 2,
        "gauge: silent (the latest of 50)",
    ]


def test_check_sends_a_message_only_on_request(monkeypatch, capsys):
    path = str(config(SIMULATED))
    with webhook() as (hook, posts):
        monkeypatch.setenv("SWELLBENCH_ALERT_URL", hook)
        assert (main(["check", path]), posts) == (0, [])
        assert (main(["check", path, "--test-alert"]), len(posts)) == (0, 1)
    assert main(["check", path, "--test-alert"]) == 1
    assert SECRET not in str(capsys.readouterr())


@pytest.mark.parametrize(
    ("url", "keys", "cause"),
    [
        ("", "", "set the environment variable SWELLBENCH_ALERT_URL"),
        (f"nonsense://{SECRET}", "", "URL 1 in SWELLBENCH_ALERT_URL"),
        (f"json://127.0.0.1/a,json://[{SECRET}", "", "URL 2 in SWELLBENCH_ALERT_URL"),
        ("", f"url_env = 'json://{SECRET}'", "alerts.url_env"),
        ("", "events = ['tripp']", "the nearest valid one is 'trip'"),
        ("", "events = ['fire']", "'fire'; the valid ones are alert_failed, "),
        ("", "colour = 1", "'colour'; the valid ones are url_env, events, gather_s"),
    ],
)
def test_alerts_that_could_not_work_are_refused(monkeypatch, capsys, url, keys, cause):
    monkeypatch.setenv("SWELLBENCH_ALERT_URL", url)
    message = refusal(capsys, "run", written(path := config(SIMULATED), path.read_text() + keys))
    assert cause in message
    assert SECRET not in message


def test_the_manual_lists_every_event():
    table = (
        (ROOT / "docs/reference/mqtt.md").read_text("utf-8").partition("## Events")[2].partition("\n## ")[0]
    )
    assert set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", table, re.MULTILINE)))) == set(CODES)


def test_a_trip_after_a_cleared_one_is_no_repeat(monkeypatch):
    with webhook() as (hook, posts):
        monkeypatch.setenv("SWELLBENCH_ALERT_URL", hook)
        with Alerts("rig", AlertSettings(), addresses_of(AlertSettings())) as alerts:
            for count in (1, 2):
                for code in ("trip_cleared", "trip"):
                    alerts.on_notice(Notice("cell1", 0, 0, Event("error", code, "too hot"), 0))
                wait_until(lambda count=count: len(posts) == count)
