"""The package, installed outside the checkout with the newest and the oldest dependencies that it allows."""

import os
import subprocess
import sys
import tomllib

import pytest

from tests.support.commands import ROOT

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


@pytest.mark.parametrize(("source", "oldest"), [("wheel", False), ("wheel", True), ("git", False)])
def test_a_new_environment_passes_messages_through_a_broker(tmp_path, mosquitto, source, oldest):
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
    subprocess.run(run, cwd=tmp_path, check=True)
