"""`swellbench report`"""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from hil.core.errors import InputError
from hil.recording.reader import Run, is_run
from swellbench.analysis.cycle_table import cycle_table
from swellbench.analysis.subjects import MOST_BUCKETS, by_each_observer
from swellbench.analysis.titles import told_apart
from swellbench.offline.tables import table_writer, warn_of_the_suffix
from swellbench.options.requests import requests_of
from swellbench.output_files import check_writable, replacing
from swellbench.report.page import rendered

_NOT_PAGES = (".pdf", ".png", ".svg", ".jpg", ".csv", ".xlsx", ".docx", ".parquet", ".txt", ".md", ".json")


def main(arguments: Namespace) -> None:
    paths, inputs, names = arguments.logs, [*arguments.gauge, *map(Path, arguments.cell)], []
    for path in paths:
        names.append(path.resolve().name)
        if is_run(path):
            with Run(path) as run:
                inputs += run.files()
                names[-1] = f"{run.bench} · {run.folder.resolve().name}"
        elif path.exists():
            inputs.append(path)
    if arguments.cycles and arguments.cycles.resolve() == arguments.out.resolve():
        raise InputError("--out and --cycles name the same file")
    for out in filter(None, (arguments.out, arguments.cycles)):
        check_writable(out, *inputs)
    if arguments.out.suffix.lower() in _NOT_PAGES:
        raise InputError(
            f"--out {arguments.out}: a report is HTML; name it .html, and for a PDF print it from a browser"
        )
    analyses = told_apart(
        [
            analysis
            for path, request in zip(paths, requests_of(arguments, len(paths)), strict=True)
            for analysis in by_each_observer(path, request, arguments.observers, MOST_BUCKETS // len(paths))
        ]
    )
    with ExitStack() as stack:
        title = ", ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more"
        stack.enter_context(replacing(arguments.out)).write_text(
            rendered(title, analyses), "utf-8", "replace"
        )
        if arguments.cycles:
            tables = [cycle_table(analysis) for analysis in analyses]
            headers = dict.fromkeys(header for table in tables for header in table)
            draft = stack.enter_context(replacing(arguments.cycles))
            write = stack.enter_context(table_writer(draft, arguments.cycles, exact_columns=0, quoted=True))
            for analysis, table in zip(analyses, tables, strict=True):
                empty = np.full(len(table["cycle"]), np.nan)
                write(
                    {"source": np.full(len(empty), analysis.title, object)}
                    | {h: table.get(h, empty) for h in headers}
                )
            warn_of_the_suffix(arguments.cycles)
    for analysis in analyses:
        if analysis.is_one_of_several:
            print(f"Took {analysis.title}")
    print(f"Wrote {' and '.join(map(str, filter(None, (arguments.out, arguments.cycles))))}")
