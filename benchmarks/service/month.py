"""Memory, disk and report of one channel at 1 Hz.

python -m benchmarks.service.month [DAYS [FOLDER_TO_KEEP]]
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from benchmarks.estimates.life import AT_THE_START, PER_CYCLE
from benchmarks.harness.processes import memory_mb, seconds_and_peak_mb
from benchmarks.harness.tables import print_table
from benchmarks.timing.speed import DAY_S
from hil.core.errors import InputError
from hil.recording.reader import Run
from tests.support.brokers import Mosquitto, wait_until
from tests.support.commands import started, written
from tests.support.control import SIMULATED, config_text


def memory_by_day(folder, days):
    config = written(
        folder / "bench.toml", config_text({}, cell1=SIMULATED | {"sim": AT_THE_START | PER_CYCLE})
    )
    peaks_mb = {}

    def note(service):
        with suppress(InputError), Run(folder / "run") as run:  # until it has begun
            day = run.channel(None).last_seq("samples") // DAY_S + 1
            peaks_mb[day] = max(peaks_mb.get(day, 0), memory_mb(service))
        return service.poll() is not None

    options = "--out", folder / "run", "--speed", "max", "--duration", days * DAY_S - 1
    with (
        Mosquitto() as broker,
        started("run", config, "--broker", broker.url, *options, quiet=True) as service,
    ):
        wait_until(lambda: note(service), days * 600, 2)
    assert service.returncode == 0
    return peaks_mb


def print_report_cost(folder):
    seconds, peak_mb = seconds_and_peak_mb("report", folder / "run", "--out", folder / "run.html")
    size_mb = (folder / "run.html").stat().st_size / 1e6
    print(f"Its report takes {seconds:.0f} s and {peak_mb:.0f} MB of memory, and is {size_mb:.1f} MB")


if __name__ == "__main__":
    days = int(sys.argv[1]) if sys.argv[1:] else 30
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(sys.argv[2] if sys.argv[2:] else temporary)
        folder.mkdir(exist_ok=True)
        peaks_mb = memory_by_day(folder, days)
        disk_mb = sum(path.stat().st_size for path in (folder / "run").iterdir()) / 1e6
        print_report_cost(folder)
    shown = [day for day in (1, 2, 5, 10, 20, days) if day in peaks_mb]
    print_table(
        f"Disk: {disk_mb / days:.0f} MB a day",
        ["Day", *shown],
        [["Memory, MB", *(round(peaks_mb[d]) for d in shown)]],
    )
