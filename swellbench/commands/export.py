"""`swellbench export`"""

from argparse import Namespace
from typing import TextIO

from drivers.logs.text.columns import BDF_HEADERS, READINGS
from hil.core.fields import HEALTH_FIELDS, table_fields
from hil.recording.reader import RecordedChannel, Run
from hil.recording.schema import COLUMNS
from swellbench.output_files import csv_cells, print_summary, replacing


def main(arguments: Namespace) -> None:
    with Run(arguments.run) as run:
        channel = run.channel(arguments.channel)
        with replacing(arguments.out, *run.files()) as draft, draft.open("w", encoding="utf-8") as file:
            rows, span_s = _write(channel, file)
        warning = {"Warning": ". ".join(made_up)} if (made_up := channel.made_up_readings()) else {}
    print_summary({"Channel": channel.name, "Rows": f"{rows}, over {span_s:.0f} s"} | warning)


def _write(channel: RecordedChannel, file: TextIO) -> tuple[int, float]:
    names, estimates, health_names = (
        table_fields(n, channel.measurand) for n in (READINGS, COLUMNS["estimates"], HEALTH_FIELDS)
    )
    numbers = ["resumed", *(name for name in estimates if name != "quality")]
    headers = (
        *BDF_HEADERS[:-1],
        channel.measurand.header,
        "Unix Time / s",
        "seq",
        *numbers,
        "quality",
        *health_names,
    )
    file.write(",".join(headers) + "\n")
    count, time_s, health = 0, 0.0, "," * (len(health_names) - 1)
    measured = len(READINGS) + 2
    for rows in channel.chunks(["samples", "estimates"], (*names, "unix_time_s", *numbers, "quality")):
        changes = channel.chunks(["healths"], health_names, rows[0][0], rows[-1][0])
        healths = {seq: csv_cells(values) for chunk in changes for seq, *values in chunk}
        for row in rows:
            # Readings keep every digit, so that a replay of this file meets the same numbers.
            readings = ",".join(["" if value is None else repr(value) for value in row[1:measured]])
            health = healths.get(row[0], health)
            file.write(f"{readings},{row[0]},{csv_cells(row[measured:-1])},{row[-1] or ''},{health}\n")
        count, time_s = count + len(rows), rows[-1][1]
    return count, time_s
