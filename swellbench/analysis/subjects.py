"""Analyses a test: the channels of a run as they were recorded, or a table as it is replayed."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from drivers.roles import ROLES, SIMULATED
from estimator import Cell, Event
from estimator.cells.document import builtin_names
from hil.charts.blocks import recorded_blocks, truth_in
from hil.config.observer import ObserverSettings
from hil.core.events import OBSERVER_CODES
from hil.recording.reader import RecordedChannel, Run, is_run
from swellbench.analysis.findings import Findings
from swellbench.analysis.result import Analysis
from swellbench.offline.annotations import which_test
from swellbench.offline.logs import Table, path_of
from swellbench.offline.progress import progress_bar
from swellbench.offline.reference import AnodeComparison
from swellbench.offline.replay import replay
from swellbench.offline.sources import Request, Source, opened_source

MOST_BUCKETS = 6000  # of the time plots of all channels together, which keeps a report under 15 MB


def analyses_of(
    table: Table, request: Request, buckets: int = MOST_BUCKETS, *, only_one: bool = False
) -> list[Analysis]:
    """One for a log, or one for each channel of a run."""
    if not ((path := path_of(table)) and is_run(path)):
        with opened_source(table, request) as source:
            return [_replayed(source, buckets)]
    with Run(path) as run:
        is_one = only_one or request.channel is not None
        names: Sequence[str | None] = [] if is_one else run.channel_names()
        channels = [run.channel(name, request.test) for name in names or [request.channel]]
        if not request.changes_a_run:
            return [_recorded(channel, buckets // len(channels)) for channel in channels]
    analyses = []
    for channel in channels:
        with opened_source(path, replace(request, channel=channel.name, test=channel.test)) as source:
            analyses.append(_replayed(source, buckets // len(channels)))
    return analyses


def by_each_observer(
    table: Table,
    request: Request,
    observers: Sequence[Any],
    buckets: int = MOST_BUCKETS,
    *,
    only_one: bool = False,
) -> list[Analysis]:
    """With several, each is titled by its observer too."""
    if len(observers) < 2:
        named = {"name": observers[0]} if observers else {}
        return analyses_of(
            table, replace(request, observer={**named, **request.observer}), buckets, only_one=only_one
        )
    analyses, seen = [], Counter[str]()
    for observer in observers:
        keys = {k: v for k, v in request.observer.items() if k != "current_error_a" or observer == "adaptive"}
        name = (
            observer if isinstance(observer, str) else getattr(observer, "__name__", type(observer).__name__)
        )
        seen[name] += 1
        name += f" {seen[name]}" * (seen[name] > 1)
        own = analyses_of(
            table,
            replace(request, observer=keys | {"name": observer}),
            buckets // len(observers),
            only_one=only_one,
        )
        analyses += [replace(analysis, title=f"{analysis.title}, {name}", observer=name) for analysis in own]
    return analyses


def _recorded(channel: RecordedChannel, buckets: int) -> Analysis:
    observer, cell = ObserverSettings.model_validate(channel.settings.get("observer", {})), channel.cell()
    findings = Findings(cell.nominal_capacity_ah, observer.gap_s, buckets, channel.measurand)
    samples = channel.count()
    with progress_bar("Reading") as show:
        for block in recorded_blocks(channel):
            findings.add(block)
            show(findings.count / samples)
    return _with_the_bench(Analysis(channel.name, cell, _model(cell, observer), findings, []), channel, ())


def _replayed(source: Source, buckets: int) -> Analysis:
    findings = Findings(source.cell.nominal_capacity_ah, source.observer.gap_s, buckets, source.measurand)
    anode, events = AnodeComparison(source.cell.nominal_capacity_ah), []
    for part in replay(source):
        findings.add(part.block | (truth_in(source.recorded, part.block["seq"]) if source.recorded else {}))
        anode.add(part.block)
        events += part.timed_events()
    files = ", ".join(path.name for path in source.files) or source.title
    set_up = {"Replayed": "the run's readings" if source.recorded else files}
    set_up |= _model(source.cell, source.observer) | source.summary()
    log_doubts = [] if source.recorded else source.doubts()
    analysis = Analysis(
        source.title,
        source.cell,
        set_up,
        findings,
        events,
        log_doubts,
        anode.lines(),
        log_repairs=source.repairs(),
        folder=source.files[0].absolute().parent if source.files else None,
    )
    return _with_the_bench(analysis, source.recorded, OBSERVER_CODES) if source.recorded else analysis


def _model(cell: Cell, observer: ObserverSettings) -> dict[str, str]:
    built_in = ". It is built in, and fits no other type of cell" if cell.name in builtin_names() else ""
    return {
        "Cell file": f"{cell.name}, {cell.nominal_capacity_ah:.3g} Ah{built_in}",
        "Observer": observer.name,
    }


def _with_the_bench(
    analysis: Analysis, channel: RecordedChannel, without_events: Collection[str]
) -> Analysis:
    drivers = {role: channel.settings.get(role, {}).get("driver", "none") for role in ROLES}
    set_up = {"Instruments": ", ".join(map(" ".join, drivers.items()))} | _starts(channel)
    if last := channel.last("samples", "unix_time_s"):
        set_up["Last sample"] = _date(last[0])
    events = [
        (notice.time_s, notice.content)
        for notice in channel.events()
        if isinstance(notice.content, Event) and notice.content.code not in without_events
    ]
    simulated = set(drivers.values()) <= {SIMULATED, "none"}
    is_one_of_several = bool(which_test(channel))
    return replace(
        analysis,
        title=f"{channel.name}, test {channel.test}" if is_one_of_several else channel.name,
        channel=channel.name,
        test=channel.test,
        is_one_of_several=is_one_of_several,
        metadata=channel.metadata,
        set_up=analysis.set_up | set_up,
        events=sorted(events + analysis.events, key=lambda timed: timed[0]),
        run=channel.run.folder.resolve().name,
        simulated=simulated,
        made_up_readings=channel.made_up_readings(),
    )


def _starts(channel: RecordedChannel) -> dict[str, str]:
    """The protocol and the limits, again wherever a later start changed them. No address leaves the lab."""
    first, starts = channel.seqs.start, {seq: _date(time_s) for seq, time_s in channel.starts().items()}
    lines, changes = {}, Counter[str]()
    known: dict[str, str] = {}
    for seq, table in channel.setups():
        control = table.get("control", {})
        present = {
            "Protocol": _steps(control)
            if control.get("enabled")
            else "the cycler's own, which swellbench only monitored",
            "Limits": ", ".join(f"{key} = {value}" for key, value in table.get("limits", {}).items())
            or "none",
        }
        # An earlier release did not record at which sample.
        since = f"From {starts[seq]}: " if seq > first and seq in starts else ""
        for name, text in present.items():
            if not known:
                lines[name] = text
            elif text != known[name]:
                changes[name] += 1
                lines[f"{name}, change {changes[name]}"] = since + text
        known = present
    if (seq := channel.first_seq_of_model()) > first:
        lines["Model changed"] = (
            f"{starts.get(seq, 'After the last sample')}. "
            "The estimates recorded before that rest on another cell file or observer"
        )
    if not (dates := list(starts.values())):
        return lines
    again = f", and {len(dates) - 1} more times, the last on {dates[-1]}" if len(dates) > 2 else ""
    return lines | {"Started": dates[0] + again if again else ", and again on ".join(dates)}


def _steps(table: dict[str, Any]) -> str:
    steps = "; ".join(step if isinstance(step, str) else _steps(step) for step in table["steps"])
    repeat = table.get("repeat", 1)
    until = f" until {table['until']}" if "until" in table else ""
    times = "repeated" if repeat == "forever" else f"× {repeat}"
    return steps if repeat == 1 and not until else f"({steps}) {times}{until}"


def _date(unix_time_s: float) -> str:
    return f"{datetime.fromtimestamp(unix_time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
