"""Signals, sent to a real process and its companions as a terminal sends them."""

import asyncio
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from hil.control.latch import Latch
from hil.core.companion import FATAL_SIGNALS, STOP_SIGNALS, SUSPEND_SIGNALS
from hil.service.running import until_stopped
from tests.support.commands import ROOT, written
from tests.support.control import LONG_CHARGE, config_text, controlled, until, wired_cell
from tests.support.needs import posix_only
from tests.support.recordings import recorded

pytestmark = posix_only


@contextmanager
def job(bench):
    """`run` under nohup with its own broker, in a process group of its own."""
    text = config_text({"period_s": 0.25}, cell1=bench.tables | controlled(LONG_CHARGE))
    words = "run", written(Path("bench.toml"), text), "--out", "run", "--no-dashboard"
    with subprocess.Popen(
        ["nohup", sys.executable, "-m", "hil", *words],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        process_group=0,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


async def test_ctrl_z_switches_off_and_ends_the_run_and_its_broker():
    async with wired_cell("keithley") as (cell, bench):
        with job(bench) as service:
            await until(lambda: cell.is_charging)
            os.killpg(service.pid, signal.SIGTSTP)
            cell.samples_while_on = 0
            await until(lambda: not cell.is_on)
            assert cell.samples_while_on <= 2
            # The broker holds this pipe too, so it would stay open if that were suspended.
            _, errors = await asyncio.to_thread(service.communicate, timeout=60)
    assert (service.returncode, "stopping on SIGTSTP" in errors) == (0, True), errors
    assert "the output is off" in errors


async def test_a_run_that_only_monitors_is_suspended_and_goes_on_and_outlives_its_terminal():
    def samples():
        return recorded("SELECT count(*) FROM samples")[0][0]

    latch = Latch([Path("bench.latch.json")])
    latch.change("cell1", trip="too hot")
    latch.save()
    async with wired_cell("keithley") as (_, bench):
        with job(bench) as service:
            await asyncio.to_thread(next, (line for line in service.stderr if "latched" in line))
            for _ in range(2):
                os.killpg(service.pid, signal.SIGTSTP)
                _, status = await asyncio.to_thread(os.waitpid, service.pid, os.WUNTRACED)
                assert os.WIFSTOPPED(status)
                enough = samples() + 3
                os.killpg(service.pid, signal.SIGCONT)
                os.killpg(service.pid, signal.SIGHUP)
                await until(lambda enough=enough: samples() >= enough)
            assert service.poll() is None


@contextmanager
def disposition(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def is_stopped_by(number, in_control):
    async def work(stop):
        assert signal.getsignal(number) != signal.SIG_DFL  # which would end the tests
        signal.raise_signal(number)
        await asyncio.sleep(0)

    return until_stopped(work, lambda: in_control)


def test_under_control_every_signal_stops_the_work_and_is_given_back():
    for number in (*STOP_SIGNALS, *FATAL_SIGNALS, *SUSPEND_SIGNALS):
        with disposition(number, signal.SIG_DFL):
            assert is_stopped_by(number, in_control=True), number
            assert signal.getsignal(number) == signal.SIG_DFL


@pytest.mark.parametrize(
    ("name", "in_control", "stops"),
    [
        ("SIGHUP", True, False),
        ("SIGUSR1", True, False),
        ("SIGTSTP", True, False),
        ("SIGQUIT", False, False),
        ("SIGQUIT", True, True),
    ],
)
def test_an_ignored_signal_stays_ignored_except_quit_under_control(name, in_control, stops):
    with disposition(getattr(signal, name), signal.SIG_IGN):
        assert is_stopped_by(getattr(signal, name), in_control) == stops
