"""Measures swellbench as a process. Linux only, as it reads /proc."""

import re
import time
from pathlib import Path

from tests.support.commands import started


def memory_mb(process, field="VmRSS"):
    """`VmHWM` is the peak."""
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0


def processor_s(process):
    return (
        sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13])) / 100
    )


def seconds_and_peak_mb(*arguments):
    began_s, peak_mb = time.perf_counter(), 0.0
    with started(*arguments, quiet=True) as process:
        while process.poll() is None:
            peak_mb = max(peak_mb, memory_mb(process, "VmHWM"))
            time.sleep(0.01)
    assert process.returncode == 0
    return time.perf_counter() - began_s, peak_mb
