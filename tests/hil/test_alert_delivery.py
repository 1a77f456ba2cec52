"""Alerts are retried, and no address blocks or floods another."""

import signal
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from estimator import Event
from hil.alerts.address import addresses_of
from hil.alerts.sender import Alerts
from hil.config.alerts import AlertSettings
from hil.core.messages import Notice
from tests.support.brokers import free_port, wait_until
from tests.support.commands import started, written
from tests.support.control import LONG_CHARGE, SIMULATED, config_text, controlled
from tests.support.needs import posix_only
from tests.support.webhook import SECRET, webhook


@pytest.fixture
def sending(monkeypatch):
    """Gives `Alerts` in a hurry, and a list of the warnings that it raises or logs."""
    quick = {"TOGETHER_S": 0.05, "RETRY_S": (0.02, 0.02), "RETRIES_IN_DOUBT_S": (0.02, 0.02), "FAREWELL_S": 2}
    for name, value in quick.items():
        monkeypatch.setattr(f"hil.alerts.sender._{name}", value)

    @contextmanager
    def sending(urls):
        told = []
        monkeypatch.setenv("SWELLBENCH_ALERT_URL", urls)
        monkeypatch.setattr("hil.alerts.sender._log.warning", lambda text, value: told.append(text % value))
        with Alerts("rig", AlertSettings(), addresses_of(AlertSettings())) as alerts:
            alerts.alarm = lambda event: told.append(event.message)
            yield alerts, told
        assert SECRET not in str(told)

    return sending


def tell(alerts, channel="cell1", message="too hot", level="error", code="trip"):
    alerts.on_notice(Notice(channel, 0, 0, Event(level, code, message), 0))


def after(delay_s):
    return lambda post: time.sleep(delay_s) or 200


@contextmanager
def run_that_trips(url):
    channel = SIMULATED | controlled(LONG_CHARGE) | {"sim": {"faults": ["gauge:silence:20"]}}
    path = written(Path("bench.toml"), config_text({}, cell1=channel) + "[alerts]\n")
    options = "--speed", "max", "--broker", f"mqtt://127.0.0.1:{free_port()}"
    with started("run", path, *options, env={"SWELLBENCH_ALERT_URL": url}) as service:
        yield service


def test_the_last_alert_is_tried_until_it_is_taken(sending):
    with webhook([503] * 3) as (hook, posts), sending(hook) as (alerts, told):
        tell(alerts)
    assert len(posts) == 4
    assert "gave up" not in str(told)


def test_the_end_does_not_wait_for_a_retry_that_is_far_off(sending, monkeypatch):
    monkeypatch.setattr("hil.alerts.sender._RETRY_S", (300, 300))
    monkeypatch.setattr("hil.alerts.sender._FAREWELL_RETRY_S", 0.02)
    with webhook([503] * 2) as (hook, posts), sending(hook) as (alerts, told):
        tell(alerts)
        wait_until(lambda: told)
    assert len(posts) == 3


@pytest.mark.parametrize("comma", [",", ", "])
def test_a_dead_address_is_given_up_at_the_end_and_floods_no_other(sending, monkeypatch, comma):
    monkeypatch.setattr("hil.alerts.sender._SILENT_WAIT_S", 0.1)
    monkeypatch.setattr("hil.alerts.sender._FAREWELL_S", 0.3)
    with (
        webhook(answer=lambda post: 503) as (dead, refused),
        webhook() as (live, posts),
        sending(f"{dead}{comma}{live}?:to=ada,bob") as (alerts, told),
    ):
        tell(alerts)
        wait_until(lambda: posts and len(refused) > 3)
    assert [post["to"] for post in posts] == ["ada,bob"]
    assert told == [
        "address 1 (JSON) takes no alert; trying on",
        "trying for up to 0.3 s to send the last alerts; Ctrl-C gives up",
        "gave up on an alert that address 1 (JSON) did not confirm: trip",
    ]


def test_a_service_that_never_answers_in_time_gets_few_copies(sending):
    with webhook(answer=after(0.3)) as (hook, posts), sending(f"{hook}?rto=0.1") as (alerts, told):
        tell(alerts)
        wait_until(lambda: "gave up" in str(told))
        wait_until(lambda: len(posts) >= 3)
    assert len(posts) == 3


def test_a_dead_recipient_brings_the_others_of_its_url_few_copies(sending, monkeypatch):
    monkeypatch.setattr("apprise.plugins.ntfy.NotifyNtfy.request_rate_per_sec", 0)
    with (
        webhook(answer=lambda post: 200 if post["topic"] == "live" else 403) as (hook, posts),
        sending(f"{hook.replace('json', 'ntfy').rpartition('/')[0]}/live/dead?mode=private") as (
            alerts,
            told,
        ),
    ):
        tell(alerts)
        wait_until(lambda: "gave up" in str(told))
    assert [post["topic"] for post in posts].count("live") == 3


def test_a_refused_message_holds_up_no_later_trip(sending):
    with (
        webhook(answer=lambda post: 400 if "odd" in post["message"] else 200) as (hook, posts),
        sending(hook) as (alerts, told),
    ):
        tell(alerts, "cell1", "odd")
        wait_until(lambda: told)
        tell(alerts, "cell2")
        wait_until(lambda: any("odd" not in post["message"] for post in posts))
        tell(alerts, "cell1")
    taken = [post["message"][20:] for post in posts if "odd" not in post["message"]]
    assert taken == ["cell2: too hot", "cell1: too hot (the latest of 2)"]


@pytest.mark.parametrize("limit", [160, 1000, 2000])
def test_a_crowd_of_events_fits_a_few_messages_with_the_trips_first(sending, monkeypatch, limit):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", limit)
    monkeypatch.setattr("hil.alerts.sender._TOGETHER_S", 60)
    with webhook() as (hook, posts), sending(hook) as (alerts, _):
        for number in range(256):
            tell(alerts, f"cell{number}", "gauge: silent", "warning", "sensor_lost")
        tell(alerts, "cell7", "too hot" + "!" * 3000)
        tell(alerts, "cell8", "too thick")
    assert max(len(f"# {post['title']}\r\n{post['message']}") for post in posts) <= limit
    *lines, rest = "\n".join(post["message"] for post in posts).splitlines()
    assert [line[20:34] for line in lines[:2]] == ["cell7: too hot", "cell8: too thi"]
    assert (len(posts), rest) == (5, f"and {258 - len(lines)} more")


@pytest.mark.slow
def test_a_service_that_answers_after_5_s_gets_one_copy(sending):
    with webhook(answer=after(5)) as (hook, posts), sending(hook) as (alerts, told):
        tell(alerts)
        time.sleep(5.5)
    assert (len(posts), told) == (1, [])


@pytest.mark.slow
def test_the_trip_that_ends_a_run_outlasts_a_busy_server():
    with webhook([503] * 2) as (hook, posts), run_that_trips(hook) as service:
        errors = service.communicate()[1]
    assert (service.returncode, len(posts), "gave up" in errors) == (1, 3, False)
    assert "trip" in posts[-1]["title"]


@posix_only
@pytest.mark.slow
def test_ctrl_c_ends_the_wait_for_the_last_alert_and_hides_no_trip():
    with webhook(answer=lambda post: 503) as (hook, _), run_that_trips(hook) as service:
        next(line for line in service.stderr if "Ctrl-C gives up" in line)
        service.send_signal(signal.SIGINT)
        assert service.wait(10) == 1
        errors = service.stderr.read()
    assert "gave up on an alert that address 1" in errors
    assert "tripped" in errors.splitlines()[-1]
    assert SECRET not in errors
