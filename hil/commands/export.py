"""`swellbench export`"""

from argparse import Namespace
from typing import TextIO

from drivers.logs.columns import BDF_HEADERS, READINGS
from hil.fields import HEALTH_FIELDS
from hil.output_files import csv_cells, print_summary, replacing
from hil.recording.reader import RecordedChannel, Run
from hil.recording.schema import COLUMNS

_NUMBERS = ("resumed", *(name for name in COLUMNS["estimates"] if name != "quality"))


def main(arguments: Namespace) -> None:
    with Run(arguments.run) as run:
        channel = run.channel(arguments.channel)
        with replacing(arguments.out, *run.files()) as draft, draft.open("w", encoding="utf-8") as file:
            rows, span_s = _write(channel, file)
    print_summary({"Channel": channel.name, "Rows": f"{rows}, over {span_s:.0f} s"})


def _write(channel: RecordedChannel, file: TextIO) -> tuple[int, float]:
    file.write(",".join((*BDF_HEADERS, "Unix Time / s", "seq", *_NUMBERS, "quality", *HEALTH_FIELDS)) + "\n")
    count, time_s, health = 0, 0.0, "," * (len(HEALTH_FIELDS) - 1)
    measured = len(READINGS) + 2
    for rows in channel.chunks(["samples", "estimates"], (*READINGS, "unix_time_s", *_NUMBERS, "quality")):
        changes = channel.chunks(["healths"], HEALTH_FIELDS, rows[0][0], rows[-1][0])
        healths = {seq: csv_cells(values) for chunk in changes for seq, *values in chunk}
        for row in rows:
            # Readings keep every digit, so that a replay of this file meets the same numbers.
            readings = ",".join(["" if value is None else repr(value) for value in row[1:measured]])
            health = healths.get(row[0], health)
            file.write(f"{readings},{row[0]},{csv_cells(row[measured:-1])},{row[-1] or ''},{health}\n")
        count, time_s = count + len(rows), rows[-1][1]
    return count, time_s
