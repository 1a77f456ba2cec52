"""What a report is about: the channels of a run as they were recorded, or a log as it is replayed."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from drivers.roles import ROLES, SIMULATED
from estimator import Cell, Event
from estimator.cells.document import builtin_names
from hil.charts.blocks import block_of, recorded_blocks
from hil.config.observer import ObserverSettings
from hil.core.events import OBSERVER_CODES
from hil.core.fields import estimate_fields, health_fields, sample_fields
from hil.core.messages import Listener, Notice, Report
from hil.recording.reader import RecordedChannel
from hil.service import terminal
from swellbench.offline.playback import play
from swellbench.offline.reference import AnodeComparison
from swellbench.offline.source import Source
from swellbench.report.findings import Findings
from swellbench.report.readers import reading_map

_BLOCK_ROWS = 5000


@dataclass(frozen=True)
class Subject:
    name: str
    cell_name: str
    set_up: dict[str, str]
    findings: Findings
    events: list[tuple[float, Event]]
    simulated: bool = False
    made_up_readings: list[str] = field(default_factory=list)
    anode_errors: dict[str, str] = field(default_factory=dict)
    """Against a reference electrode."""


def recorded_subject(channel: RecordedChannel, buckets: int) -> Subject:
    observer, cell = ObserverSettings.model_validate(channel.settings.get("observer", {})), channel.cell()
    findings = Findings(cell.nominal_capacity_ah, observer.gap_s, buckets, channel.measurand)
    samples = channel.last_seq("samples") + 1
    with reading_map(samples) as mapped, terminal.progress_bars() as progress:
        bar = progress.add_task("Reading", total=samples)
        for block in recorded_blocks(channel, mapped):
            findings.add(block)
            progress.update(bar, completed=findings.count)
    subject = Subject(channel.name, cell.name, _model(cell, observer), findings, [])
    return _with_the_bench(subject, channel, ())


def replayed_subject(source: Source, buckets: int) -> Subject:
    gatherer = _Gatherer(
        Findings(source.cell.nominal_capacity_ah, source.observer.gap_s, buckets, source.measurand)
    )
    anode = AnodeComparison(source.cell.nominal_capacity_ah)
    play(source, [gatherer, anode])
    gatherer.flush()
    replayed = "the run's readings" if source.recorded else ", ".join(path.name for path in source.files)
    set_up = {"Replayed": replayed} | _model(source.cell, source.observer) | source.summary()
    subject = Subject(
        source.name, source.cell.name, set_up, gatherer.findings, gatherer.events, anode_errors=anode.lines()
    )
    return _with_the_bench(subject, source.recorded, OBSERVER_CODES) if source.recorded else subject


def _model(cell: Cell, observer: ObserverSettings) -> dict[str, str]:
    built_in = ". It is built in, and fits no other type of cell" if cell.name in builtin_names() else ""
    return {
        "Cell file": f"{cell.name}, {cell.nominal_capacity_ah:.3g} Ah{built_in}",
        "Observer": observer.name,
    }


def _with_the_bench(subject: Subject, channel: RecordedChannel, without_events: Collection[str]) -> Subject:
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
    return replace(
        subject,
        set_up=subject.set_up | set_up,
        events=events + subject.events,
        simulated=simulated,
        made_up_readings=channel.made_up_readings(),
    )


class _Gatherer(Listener):
    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.events: list[tuple[float, Event]] = []
        self._rows: list[dict[str, Any]] = []

    def on_report(self, report: Report) -> None:
        measurement = report.measurement
        stamp = {"time_s": measurement.time_s, "resumed": measurement.resumed}
        fields = sample_fields(measurement.sample) | estimate_fields(report.estimate)
        fields["reference_anode_v"] = measurement.reference_anode_v
        fields["bridged_s"], fields["mean_current_a"] = measurement.bridge or (None, None)
        self._rows.append(stamp | fields | health_fields(report.health))
        if len(self._rows) == _BLOCK_ROWS:
            self.flush()

    def on_notice(self, notice: Notice) -> None:
        if isinstance(notice.content, Event):
            self.events.append((notice.time_s, notice.content))

    def flush(self) -> None:
        if self._rows:
            self.findings.add(block_of(self._rows))
            self._rows = []


def _starts(channel: RecordedChannel) -> dict[str, str]:
    """The protocol and the limits, again wherever a later start changed them. No address leaves the lab."""
    lines, dates = {}, []
    known: dict[str, str] = {}
    for unix_time_s, config in channel.run.query("SELECT unix_time_s, config FROM starts ORDER BY rowid"):
        if (table := json.loads(config)["channels"].get(channel.name)) is None:
            continue
        dates.append(_date(unix_time_s))
        control = table.get("control", {})
        present = {
            "Protocol": _steps(control)
            if control.get("enabled")
            else "the cycler's own, which swellbench only monitored",
            "Limits": ", ".join(f"{key} = {value}" for key, value in table.get("limits", {}).items())
            or "none",
        }
        for name, text in present.items():
            if text != known.get(name):
                lines[f"{name} from start {len(dates)}" if known else name] = text
        known = present
    again = f", and {len(dates) - 1} more times, the last on {dates[-1]}" if len(dates) > 2 else ""
    return lines | {"Started": dates[0] + again if again else ", and again on ".join(dates)}


def _steps(table: dict[str, Any]) -> str:
    steps = "; ".join(step if isinstance(step, str) else _steps(step) for step in table["steps"])
    repeat = table.get("repeat", 1)
    return steps if repeat == 1 else f"({steps}) {'repeated' if repeat == 'forever' else f'× {repeat}'}"


def _date(unix_time_s: float) -> str:
    return f"{datetime.fromtimestamp(unix_time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
