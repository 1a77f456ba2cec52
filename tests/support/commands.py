"""Runs swellbench as its users do."""

import html
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
SIMULATED_CHANNEL = """
[channels.cell1]
cycler.driver = "sim"
gauge.driver = "sim"
thermocouple.driver = "sim"
"""


def swellbench(*arguments, status=0, env=None):
    with started(*arguments, env=env) as process:
        output, errors = process.communicate()
    assert process.returncode == status, errors
    return subprocess.CompletedProcess(process.args, status, output, errors)


@contextmanager
def started(*arguments, env=None, program=("-m", "hil"), quiet=False, dashboard=False):
    if arguments[:1] == ("run",) and not dashboard:
        arguments += ("--no-dashboard",)
    output = subprocess.DEVNULL if quiet else subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, *program, *map(str, arguments)],
        stdout=output,
        stderr=output,
        encoding="utf-8",
        env=os.environ
        | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1", "PYTHONDONTWRITEBYTECODE": ""}
        | (env or {}),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def refusal(capsys, *arguments):
    """The message for bad input, which must be short, exit with 2 and print no result."""
    from swellbench.cli import main

    assert main([str(argument) for argument in arguments]) == 2
    output, errors = capsys.readouterr()
    assert not output
    assert 1 <= len(errors.splitlines()) <= 2
    return errors


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def dashboard_of(process):
    return next(found[1] for line in process.stdout if (found := re.match(r"Dashboard: (\S+)", line)))


def replay_summary(capsys, *arguments):
    """The lines that `replay` prints, by their names."""
    from swellbench.cli import main

    capsys.readouterr()
    assert main(["replay", *map(str, arguments)]) == 0
    return {line[:20].strip(): line[20:] for line in capsys.readouterr().out.splitlines()}


def report_text(*arguments):
    """The report's words, without its markup, scripts and data."""
    from swellbench.cli import main

    assert main(["report", *map(str, arguments), "--out", "report.html"]) == 0
    body = Path("report.html").read_text("utf-8").partition("<body>")[2].partition("<script")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
