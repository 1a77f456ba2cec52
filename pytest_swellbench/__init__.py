"""The `simulated_bench` fixture. pytest loads this for every project, so it imports nothing of swellbench."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest


@dataclass(frozen=True)
class SimulatedBench:
    host: str
    port: int
    topic: str
    """With which all of its topics begin."""
    folder: Path
    """Of its run."""

    @property
    def url(self) -> str:
        return f"mqtt://{self.host}:{self.port}"


@pytest.fixture
def simulated_bench(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[SimulatedBench]:
    """A live simulated bench with its own broker. Its indirect parameter is a config's path, or a dict."""
    config, folder = getattr(request, "param", None), tmp_path_factory.mktemp("swellbench")
    config = config if config is None or isinstance(config, dict) else str(request.config.rootpath / config)
    # -P keeps the project's own modules from hiding swellbench's.
    command = [
        sys.executable,
        "-P",
        "-m",
        "swellbench.simulated_bench",
        json.dumps(config),
        folder / "run",
    ]
    with (
        (folder / "log.txt").open("wb") as log,
        subprocess.Popen(
            list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
        ) as bench,
    ):
        assert bench.stdout
        assert bench.stdin
        try:
            lines = (re.match(rb"Ready: (\S+) (\d+) (.+)", line) for line in bench.stdout)
            if not (ready := next(filter(None, lines), None)):
                why = (folder / "log.txt").read_text("utf-8", "replace")
                pytest.fail(f"the simulated bench did not start: {why}", pytrace=False)
            yield SimulatedBench(ready[1].decode(), int(ready[2]), json.loads(ready[3]), folder / "run")
        finally:
            bench.stdin.close()
