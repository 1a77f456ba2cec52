"""The functions that a notebook calls. The commands run the same code."""

import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd

from drivers.logs.choices import LogChoices
from drivers.logs.text.columns import NET_CHARGE_HEADER
from estimator import Cell
from hil.core.errors import InputError
from hil.core.fields import TRUTH_FIELDS, table_fields
from hil.recording.reader import Run
from swellbench.analysis import answers
from swellbench.analysis.cycle_table import cycle_table
from swellbench.analysis.result import Analysis
from swellbench.analysis.subjects import by_each_observer
from swellbench.analysis.titles import told_apart
from swellbench.keywords import naming_keywords, with_keywords
from swellbench.offline.calibration import Calibration, Start, calibrated
from swellbench.offline.exporting import exported_blocks
from swellbench.offline.logs import as_bdf, blocks_of, one_each, opened_log, repairs_of
from swellbench.offline.progress import progress_bar
from swellbench.offline.replay import replay
from swellbench.offline.simulation import AnyConfig, simulate_into, simulated_config
from swellbench.offline.sources import OBSERVER_OPTIONS, Request, opened_source
from swellbench.offline.summary import Summary
from swellbench.output_files import save_picture, with_home
from swellbench.planning.plan import planned
from swellbench.planning.search import Goal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Analysis", "Calibration", "InputError"]

FilePath: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = pd.DataFrame | FilePath
AnyCell: TypeAlias = Calibration | Cell | FilePath | None


class DataWarning(UserWarning):
    """Something in the data was repaired or is in doubt, or the estimates are not to be trusted."""


class LogKeywords(TypedDict, total=False):
    """How to read a log, as the options of `swellbench convert`."""

    columns: Mapping[str, str]
    units: Mapping[str, str]
    positive: Literal["charge", "discharge"]
    gauge: FilePath
    gauge_offset_s: float
    gauge_scale: float
    gap_s: float


class ReplayKeywords(LogKeywords, total=False):
    """How to replay it, as the options of `swellbench replay`."""

    channel: str
    test: int
    soc: float
    expansion_zero_um: float
    ambient_c: float
    current_error_a: float


@naming_keywords
def read_log(path: Table, **options: Unpack[LogKeywords]) -> pd.DataFrame:
    """Read a cycler's export, as `swellbench convert` does.

    Name a column that is not found with `columns={"current": "Strom"}`, and its unit with
    `units={"current": "mA"}`. `gauge` is a gauge's own file, which is joined by date or by `gauge_offset_s`.

    Repairs and doubts come as a `DataWarning`. They are also in `attrs`, under `repairs`, `doubts`,
    `notes`, `columns_used` and `columns_not_used`. A log that cannot be read raises `InputError`.
    """
    with opened_log(path, _choices(options, LogKeywords)) as log, progress_bar("Reading") as show:
        blocks = []
        for block in blocks_of(log):
            blocks.append(as_bdf(log, block))
            show(log.fraction_read)
        table = _frame(blocks).drop(columns=[NET_CHARGE_HEADER] * log.intervals.rows_say_it_all)
        table.attrs = {
            "repairs": dict(log.repairs),
            "doubts": list(map(with_keywords, log.doubts)),
            "notes": list(map(with_keywords, log.notes)),
            "columns_used": [column.header for column in log.columns.values()],
            "columns_not_used": list(map(with_keywords, log.unused)),
        }
    _warn(repairs_of(log) + log.doubts)
    return table


@naming_keywords
def read_run(folder: FilePath, channel: str | None = None, test: int | None = None) -> pd.DataFrame:
    """Read a recorded run, with its estimates, as `swellbench export` does. It may still be running.

    `channel` is needed if the run has several. `test` counts that channel's cells from 1, and is by default
    the latest. Its number and its metadata are also in `attrs`, under `test` and `metadata`.
    """
    with Run(Path(with_home(folder))) as run:
        recorded = run.channel(channel, test)
        _warn(recorded.made_up_readings())
        table = _frame(exported_blocks(recorded))
    table.attrs = {"test": recorded.test, "metadata": recorded.metadata}
    return table


@naming_keywords
def simulate(
    config: AnyConfig, duration_s: float | None = None, *, channel: str | None = None
) -> pd.DataFrame:
    """Run a simulated bench at full speed, with no broker, and leave no file.

    `config` is a config's path, or a dict of its shape. Without `duration_s`, it runs to the end of its
    protocol. It gives `read_run`'s table, and the truth as `true_soc` and so on. The events are in
    `attrs["events"]`, and a trip also gives a `DataWarning`.
    """
    with TemporaryDirectory(prefix="swellbench-") as folder:
        failure = simulate_into(Path(folder), simulated_config(config), channel, duration_s)
        with Run(Path(folder)) as run:
            recorded = run.channel(None)
            table, names = _frame(exported_blocks(recorded)), table_fields(TRUTH_FIELDS, recorded.measurand)
            truths = [row[1:] for rows in recorded.chunks(["samples", "truths"], names) for row in rows]
            events = [{"time_s": notice.time_s, **asdict(notice.content)} for notice in recorded.events()]
    table = table.join(pd.DataFrame(truths, columns=[f"true_{name}" for name in names], dtype=float))
    table.attrs = {"test": recorded.test, "metadata": recorded.metadata, "events": events}
    _warn([failure.partition("; look at the cell")[0]] if failure else [])
    return table


@naming_keywords
def estimate(
    table: Table, cell: AnyCell = None, observer: Any = None, **options: Unpack[ReplayKeywords]
) -> pd.DataFrame:
    """Estimate the cell's state and health at each row, as `swellbench replay` does.

    `cell` is a `Calibration`, a cell file or a built-in name, by default "umich-5ah". `observer` is
    "adaptive" by default, "expansion", "voltage", or your own as "module:Class" or an instance. A run's
    folder has its own defaults for both.

    Each `_sd` column is one standard deviation. Do not use a row whose `quality` is "mismatch": a
    `DataWarning` says if the final health is affected. The events are in `attrs["events"]`.
    """
    with opened_source(table, _request(cell, observer, options)) as source:
        summary, blocks, events = Summary(source), [], []
        for part in replay(source):
            summary.add(part)
            blocks.append(part.table(source.measurand))
            events += [
                {"time_s": float(part.block["log_time_s"][row]), **asdict(e)} for row, e in part.events
            ]
        if not blocks:
            raise InputError(f"{source.title} has no samples")
        estimates = _frame(blocks)
        lines = summary.lines() | source.summary()
        estimates.attrs = {"events": events, "summary": {k: with_keywords(v) for k, v in lines.items()}}
        _warn(
            [
                *source.repairs(),
                *source.doubts(),
                *filter(None, [summary.why_no_health()]),
                *summary.cautions(),
            ]
        )
    if isinstance(table, pd.DataFrame) and len(table) == len(estimates):
        estimates.index = table.index
    elif isinstance(table, pd.DataFrame):
        _warn(
            [f"the table's {len(table)} rows gave {len(estimates)}, so match them by time_s and not by index"]
        )
    return estimates


@naming_keywords
def calibrate(
    tables: Table | Sequence[Table],
    *,
    cell: FilePath | None = None,
    negative_electrode: FilePath | Sequence[FilePath] = (),
    positive_electrode: FilePath | Sequence[FilePath] = (),
    min_voltage_v: float | None = None,
    max_voltage_v: float | None = None,
    ambient_c: float = 25.0,
    **options: Unpack[LogKeywords],
) -> Calibration:
    """Fit a cell to one or more logs of it, as `swellbench calibrate` does. This takes about half a minute.

    `cell` is a cell file to start from. Each electrode may have one or two files of its potential against
    lithium. The two voltages are those at rest at SOC 0 and 1, by default the extremes that the logs reach.
    """
    choices = _choices(options, LogKeywords)
    if not (logs := [(table, choices) for table in _listed(tables)]):
        raise InputError("calibrate needs at least one table")
    start = Start(
        None if cell is None else _path(cell, "cell"),
        [Path(_path(path, "negative_electrode")) for path in _listed(negative_electrode)],
        [Path(_path(path, "positive_electrode")) for path in _listed(positive_electrode)],
        (min_voltage_v, max_voltage_v),
        ambient_c,
    )
    calibration = calibrated(logs, start)
    _warn(calibration.warnings)
    return calibration


@naming_keywords
def analyse(
    table: Table,
    cell: AnyCell = None,
    *,
    title: str | None = None,
    observer: Any = None,
    **options: Unpack[ReplayKeywords],
) -> Analysis:
    """Replay a table once, so that `cycles` and `plot` need not each do so. `title` names it in a legend.

    A run's folder keeps the estimates that it recorded, unless a cell or an option is given.
    """
    (analysis,) = by_each_observer(table, _request(cell, observer, options), (), only_one=True)
    _warn(analysis.log_repairs + analysis.doubts())
    return analysis.titled(analysis.title if title is None else str(title))


def cycles(table: Table | Analysis, cell: AnyCell = None, **options: Unpack[ReplayKeywords]) -> pd.DataFrame:
    """The report's table of cycles, with the estimated health at the end of each. What is unknown is NaN."""
    return pd.DataFrame(cycle_table(*_analysed([table], cell, options)))


def life(table: Table | Analysis, cell: AnyCell = None, **options: Unpack[ReplayKeywords]) -> dict[str, Any]:
    """When the cell reached 80 % of its first capacity, its knees, and how fast it is fading now.

    `fade_per_cycle` is a share of the first capacity, and `cycles_left_at_this_rate` is an extrapolation.
    What has not happened, or cannot be told, is None.
    """
    found = answers.life(*_analysed([table], cell, options))
    names = (
        "end_of_life_cycle",
        "knee_cycle",
        "swelling_knee_cycle",
        "fade_per_cycle",
        "cycles_left_at_this_rate",
    )
    return {name: getattr(found, name) for name in names}


def plot(
    kind: str,
    tables: Table | Analysis | Sequence[Table | Analysis],
    cell: AnyCell | Sequence[AnyCell] = None,
    *,
    path: FilePath | None = None,
    observer: Any = None,
    **options: Unpack[ReplayKeywords],
) -> "Figure":
    """One of the report's plots, of one table or of several on the same axes. A `path` also saves it.

    `kind` is "voltage" or "expansion" against charge; "differential_voltage", "incremental_capacity" or
    "differential_expansion"; "electrodes"; "plating" against time; or "capacity", "losses" or "swelling"
    against the cycle number. `cell` is one for all the tables, or a list with one for each. `observer` may be
    a list too, and the kind "observers" then shows their estimates against time, beside any truth.
    """
    from swellbench.plots.catalogue import PLOTS  # matplotlib is slow to import

    if kind not in PLOTS:
        raise InputError(f"no plot is called {kind!r}; there are {', '.join(PLOTS)}")
    analyses = _analysed(_listed(tables), cell, options, _listed(observer))
    if not (figure := PLOTS[kind].draw(told_apart(analyses))):
        raise InputError(f"there is no {kind} plot, as it needs {PLOTS[kind].needs}")
    if path is not None:
        save_picture(figure, path, dpi=200)
    return figure


@naming_keywords
def plan_charge(
    cell: AnyCell,
    table: Table | None = None,
    *,
    ambient_c: float,
    from_soc: float,
    to_soc: float,
    max_current_a: float,
    steps: int = 5,
    anode_margin_v: float = 0.02,
    max_voltage_v: float | None = None,
    max_temperature_c: float = 45.0,
    plot: FilePath | None = None,
    channel: str | None = None,
    test: int | None = None,
    log_ambient_c: float | None = None,
    **options: Unpack[LogKeywords],
) -> pd.DataFrame:
    """The quickest safe charge from rest, with a row for each current, as `swellbench plan-charge` gives it.

    It is for the new cell, or for the cell at the end of `table`, a log or a run's folder. With a run, `cell`
    may be None. `plot` is a file for a picture of the plan, with a map of the safe current.

    `attrs` has the steps in a protocol's wording under `protocol`, and also `summary`, `uncertainty_cost_min`
    and `tests_min`, the most that each test would win back. An impossible charge raises `InputError`.
    """
    limits = max_current_a, steps, anode_margin_v, max_voltage_v, max_temperature_c
    _choices(options, LogKeywords)
    request = _request(cell, None, {"channel": channel, "test": test, "ambient_c": log_ambient_c, **options})
    plan = planned(Goal(ambient_c, from_soc, to_soc, *limits), table, request)
    if plot is not None:
        from swellbench.planning.picture import picture_of  # matplotlib is slow to import

        save_picture(picture_of(plan), plot, dpi=150)
    rows = pd.DataFrame(plan.table())
    rows.attrs = {"protocol": plan.protocol(), "summary": plan.summary()}
    rows.attrs |= {"uncertainty_cost_min": plan.uncertainty_cost_min, "tests_min": plan.tests_min}
    _warn(plan.warnings)
    return rows


def _analysed(
    tables: list[Any], cells: Any, options: Mapping[str, Any], observers: Sequence[Any] = ()
) -> list[Analysis]:
    if not tables:
        raise InputError("give at least one table")
    if all(isinstance(table, Analysis) for table in tables) and (cells is not None or options or observers):
        raise InputError("an Analysis has been estimated already; give the cell and the options to analyse")
    analyses = []
    for table, cell in zip(tables, one_each(_listed(cells), len(tables), "cell"), strict=True):
        analyses += [table] if isinstance(table, Analysis) else _replayed(table, cell, observers, options)
    return analyses


@naming_keywords
def _replayed(
    table: Table, cell: AnyCell, observers: Sequence[Any], options: Mapping[str, Any]
) -> list[Analysis]:
    analyses = by_each_observer(table, _request(cell, None, options), observers, only_one=True)
    _warn(dict.fromkeys(text for analysis in analyses for text in analysis.log_repairs + analysis.doubts()))
    return analyses


def _listed(items: Any) -> list[Any]:
    return [] if items is None else list(items) if isinstance(items, list | tuple) else [items]


def _path(given: Any, keyword: str) -> str:
    if not isinstance(given, str | os.PathLike):
        advice = "; save it first" * isinstance(given, Calibration | pd.DataFrame)
        raise TypeError(f"{keyword} should be a file's path, not {type(given).__name__}{advice}")
    return with_home(given)


def _choices(options: Mapping[str, Any], keywords: type) -> LogChoices:
    for key in sorted(options.keys() - keywords.__annotations__.keys()):
        raise TypeError(f"there is no option {key!r}; there are {', '.join(keywords.__annotations__)}")
    if options.get("gauge") is not None:
        _path(options["gauge"], "gauge")
    return LogChoices(**{k: v for k, v in options.items() if k in LogKeywords.__annotations__})


def _request(cell: AnyCell, observer: Any, options: Mapping[str, Any]) -> Request:
    choices, given = _choices(options, ReplayKeywords), {"name": observer, **options}
    keys = {
        key: value if key == "name" else float(value)
        for key in OBSERVER_OPTIONS
        if (value := given.get(key)) is not None
    }
    found = cell.cell if isinstance(cell, Calibration) else cell
    return Request(
        found if isinstance(found, Cell | None) else _path(found, "cell"),
        keys,
        options.get("channel"),
        choices,
        options.get("test"),
    )


def _frame(blocks: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    parts = list(blocks)
    return pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, copy=False
    )


def _warn(messages: Iterable[str]) -> None:
    """On the caller's own line."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = len(list(takewhile(lambda frame: frame.f_globals.get("__package__") == __package__, frames)))
    for message in messages:
        warnings.warn(with_keywords(message), DataWarning, stacklevel=ours + 1)
