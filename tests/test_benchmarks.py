"""Each benchmark starts and runs for a while, so that none rots between the times that it is measured."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.commands import ROOT
from tests.support.needs import posix_only

PROGRAMS = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("benchmarks/*/*.py"))
    if "__main__" in path.read_text("utf-8")
]
TAKE_A_FOLDER = {"charge_plan", "made_strangers"}
REWRITE_OUR_FILES = {"materials", "sample_logs", "thinned_runs"}
RUN_S = 12


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS)
def test_a_benchmark_starts(program, data, tmp_path):
    name, errors = program.rpartition(".")[2], Path("errors.txt")
    if name == "speed":
        pytest.importorskip("thevenin", reason="needs the benchmark extra")
    arguments = ["-c", f"import {program}"] if name in REWRITE_OUR_FILES else ["-m", program]
    with errors.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, *arguments, *["cells"] * (name in TAKE_A_FOLDER)],
            env=os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(tmp_path)},
            stdout=subprocess.DEVNULL,
            stderr=file,
            start_new_session=True,
        )
    with suppress(subprocess.TimeoutExpired):
        process.wait(RUN_S)
    status, said = process.poll(), errors.read_text()
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert not status, said
    assert "Traceback" not in said
