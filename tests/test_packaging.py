"""The package, installed outside the checkout with the newest and the oldest dependencies that it allows."""

import os
import re
import subprocess
import sys
import tomllib
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.brokers import wait_until
from tests.support.commands import ROOT, dashboard_of

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


def fetched(url):
    with build_opener(ProxyHandler({})).open(url) as answer:
        return answer.read().decode()


@pytest.mark.parametrize(("source", "oldest"), [("wheel", False), ("wheel", True), ("git", False)])
def test_a_new_environment_publishes_reports_and_serves_a_live_dashboard(tmp_path, mosquitto, source, oldest):
    requirements = [f"git+{ROOT.as_uri()}"]
    if source == "wheel":
        uv("build", "--wheel", "--out-dir", tmp_path, ROOT)
        requirements = list(tmp_path.glob("*.whl"))
    if oldest:
        requirements += ["--resolution=lowest-direct"]
        requirements += tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    uv("venv", "--python", sys.executable, tmp_path / "venv")
    uv("pip", "install", "--python", tmp_path / "venv", *requirements)
    command = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin") / "swellbench"
    run = [command, "run", "--speed", "max", "--duration", "10"]
    with mosquitto.subscriber() as subscriber:
        subprocess.run([*run, "--broker", mosquitto.url], cwd=tmp_path, check=True)
        subscriber.wait_for_offline()
    assert [estimate["seq"] for estimate in subscriber.on("/estimate")] == list(range(11))
    subprocess.run([*run, "--out", "run"], cwd=tmp_path, check=True)
    subprocess.run([command, "report", "run", "--out", "run.html"], cwd=tmp_path, check=True)
    with subprocess.Popen([command, "run"], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as service:
        try:
            url = dashboard_of(service)
            for name in re.findall(r'(?:src|href)="(\w+\.\w+)"', fetched(url)):
                assert fetched(url + name)
            wait_until(lambda: '"soc":0.' in fetched(f"{url}api/overview"))
        finally:
            service.terminate()
