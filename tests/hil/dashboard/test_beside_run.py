"""`run` and its own dashboard, with no browser."""

import json
import signal
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from tests.support.brokers import free_port, wait_until
from tests.support.commands import dashboard_of, started
from tests.support.needs import posix_only
from tests.support.recordings import recorded


def fetched(url):
    with build_opener(ProxyHandler({})).open(url, timeout=100) as answer:
        return answer.read().decode()


def card(url):
    benches = json.loads(fetched(f"{url}api/overview"))["benches"]
    return benches and benches[0]["channels"] and benches[0]["channels"][0]


def latest_seq():
    return recorded("SELECT max(seq) FROM samples")[0][0] or 0


def test_the_demo_serves_its_page_and_a_fresh_card():
    with started("run", dashboard=True) as service:
        url = dashboard_of(service)
        assert "plotly" in fetched(f"{url}plotly.js")
        wait_until(lambda: (shown := card(url)) and "estimate" in shown and not shown["stale"])


@posix_only
@pytest.mark.slow
def test_a_fast_bench_waits_for_a_slow_dashboard_but_not_for_a_dead_one():
    with started("run", "--speed", "max", "--out", "run", dashboard=True) as service:
        url = dashboard_of(service)
        wait_until(lambda: (card(url) or {}).get("sample", {}).get("seq", 0) > 1500)
        assert latest_seq() - card(url)["sample"]["seq"] < 1500
        (dashboard,) = (
            child for child in psutil.Process(service.pid).children() if "beside_run" in str(child.cmdline())
        )
        dashboard.send_signal(signal.SIGSTOP)
        try:
            stopped_at = latest_seq()
            wait_until(lambda: latest_seq() > stopped_at + 2500)
        finally:
            dashboard.kill()


def test_a_broker_that_is_away_does_not_hold_the_bench_up():
    away = f"mqtt://127.0.0.1:{free_port()}"
    with started(
        "run", "--speed", "max", "--duration", 2000, "--broker", away, dashboard=True, quiet=True
    ) as service:
        assert service.wait(100) == 0
