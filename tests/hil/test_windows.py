"""What differs on Windows. `.ci/windows` runs these under Wine."""

import asyncio
import ctypes
import subprocess
import sys
from pathlib import Path

import pytest

from hil.mqtt.embedded import embedded_broker
from swellbench.cli import main
from tests.support.brokers import free_port
from tests.support.commands import refusal, started, written
from tests.support.control import LONG_CHARGE, config_text, controlled, until, wired_cell

windows_only = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
LOG = "t/s,I/A,U/V\n0,1,3.7\n"
# When a file appears, it does what Windows does: it calls the handlers, and ends the process after that.
ENDED_BY_WINDOWS = """
import ctypes, os, sys, threading, time, swellbench.cli
def end():
    while not os.path.exists("end"):
        time.sleep(0.02)
    if sys.argv[1] == "console":
        ctypes.windll.kernelbase.CtrlRoutine(ctypes.c_void_p(2))
    else:
        user = ctypes.windll.user32
        user.FindWindowW.restype = ctypes.c_void_p
        user.SendMessageW(ctypes.c_void_p(user.FindWindowW(None, f"swellbench {os.getpid()}")), 0x16, 1, 0)
    os._exit(9)
threading.Thread(target=end).start()
swellbench.cli.main(sys.argv[2:])
"""


@windows_only
@pytest.mark.parametrize("ending", ["console", "session"])
async def test_the_output_is_off_before_windows_ends_the_process(ending):
    async with wired_cell("keithley") as (cell, bench):
        text = config_text({"period_s": 0.25}, cell1=bench.tables | controlled(LONG_CHARGE))
        run = "run", written(Path("bench.toml"), text), "--no-dashboard"
        with started(ending, *run, program=["-c", ENDED_BY_WINDOWS]) as service:
            await until(lambda: cell.is_charging)
            written(Path("end"), "")
            await asyncio.to_thread(service.wait, 60)
            assert not cell.is_on


@windows_only
def test_the_pc_is_kept_awake_for_as_long_as_it_is_asked():
    from hil.service.windows import kept_awake

    def state():
        request = ctypes.windll.kernel32.SetThreadExecutionState
        request(ctypes.c_uint32(before := request(ctypes.c_uint32(0x80000000))))
        return before & 1

    with kept_awake():
        assert state()
    assert not state()


@windows_only
def test_a_result_is_kept_if_its_file_is_open_elsewhere(capsys):
    with written(Path("out.csv"), "old").open():
        assert main(["convert", str(written(Path("log.csv"), LOG)), "--out", "out.csv"]) == 1
    assert "the result is in out-1.csv" in capsys.readouterr().err
    assert (Path("out.csv").read_text(), Path("out-1.csv").read_text().splitlines()[1]) == ("old", "0,1,3.7")


@windows_only
def test_a_log_that_its_writer_has_locked_is_called_that(capsys):
    windows = subprocess._winapi
    handle = windows.CreateFile(str(written(Path("log.csv"), LOG)), windows.GENERIC_WRITE, 0, 0, 3, 0, 0)
    try:
        assert "another program has locked it" in refusal(capsys, "convert", "log.csv", "--out", "out.csv")
    finally:
        windows.CloseHandle(handle)


def test_a_second_embedded_broker_takes_another_port():
    with embedded_broker(port := free_port()) as first:
        assert first().port == port
        with embedded_broker(port) as second:
            assert second().port != port


def test_a_refused_connection_is_called_that(capsys):
    cycler = {"driver": "maccor", "host": "127.0.0.1", "port": free_port(), "channel": 1}
    assert main(["check", str(written(Path("bench.toml"), config_text(cell1={"cycler": cycler})))]) == 1
    assert "Connection refused" in capsys.readouterr().out
