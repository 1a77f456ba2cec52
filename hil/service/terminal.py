"""What a person sees: a live status on a terminal, and plain log lines anywhere else."""

import logging
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from rich.live import Live
from rich.text import Text

from estimator import Event
from estimator.measurands import MEASURANDS
from hil.config.metadata import PREFIX
from hil.core.clock import bench_time
from hil.core.console import console, shown, with_deviation
from hil.core.messages import ControlState, Listener, Notice, Report

_log = logging.getLogger(__name__)
_LOG_STATUS_EVERY_S = 10.0
_COLOURS = {"converging": "yellow", "ok": "green", "degraded": "yellow", "mismatch": "red"}


class EventLog(Listener):
    def on_notice(self, notice: Notice) -> None:
        if isinstance(event := notice.content, Event):
            level = logging.getLevelNamesMapping()[event.level.upper()]
            _log.log(level, "%s at %.0f s: %s", notice.channel, notice.time_s, printable(event.message))


class _StatusLog(Listener):
    def __init__(self) -> None:
        self._due_s: dict[str, float] = {}

    def on_report(self, report: Report) -> None:
        if time.monotonic() >= self._due_s.get(report.channel, 0.0):
            self._due_s[report.channel] = time.monotonic() + _LOG_STATUS_EVERY_S
            _log.info("%s", _status(report, "  ").plain)


class _LiveStatus(Listener):
    def __init__(self) -> None:
        self._latest: dict[str, Report] = {}

    def on_report(self, report: Report) -> None:
        self._latest[report.channel] = report

    def rendered(self) -> Text:
        reports = list(self._latest.values())
        return Text("\n").join(_status(report, "\n  " if len(reports) <= 4 else "  ") for report in reports)


@contextmanager
def status_display() -> Iterator[Listener]:
    if not sys.stderr.isatty():
        yield _StatusLog()
        return
    status = _LiveStatus()
    with Live(console=console, get_renderable=status.rendered):
        yield status


def printable(text: str) -> str:
    """On one line, and with nothing that a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def status_line(
    name: str, description: Mapping[str, object], state: ControlState, report: Report | None
) -> str:
    metadata = [
        f"{key.removeprefix(PREFIX)}={value}" for key, value in description.items() if key.startswith(PREFIX)
    ]
    parts = [
        f"{name}  test {description['test']}",
        ", ".join(metadata),
        state.mode + (f" ({state.trip})" if state.trip else ""),
        state.cycle and f"cycle {state.cycle}",
        state.step and f"step {state.step_number}: {state.step}",
        _readings(report, "  ").plain if report else "no estimate yet",
    ]
    return printable("  |  ".join(part for part in parts if part))


def _status(report: Report, separator: str) -> Text:
    return Text(f"{report.channel} ") + _readings(report, separator)


def _readings(report: Report, separator: str) -> Text:
    sample, estimate, truth = report.measurement.sample, report.estimate, report.measurement.truth or {}
    gauge = next((kind for kind in MEASURANDS.values() if getattr(sample, kind.field) is not None), None)
    swelling = f"{getattr(sample, gauge.field):.0f} {gauge.unit}" if gauge else "--"
    readings = (
        f"{bench_time(report.measurement.time_s)}  "
        f"{shown(sample.current_a, '+.2f')} A  {shown(sample.voltage_v, '.3f')} V  "
        f"{shown(sample.temperature_c, '.1f')} C  {swelling}  "
    )
    text = Text.assemble(readings, (estimate.quality, _COLOURS[estimate.quality]))
    for label, source, name, form, factor, unit in (
        ("SOC", estimate, "soc", ".1f", 100, "%"),
        ("anode", estimate, "anode_potential_v", ".0f", 1000, "mV"),
        ("capacity", report.health, "capacity_ah", ".3f", 1, "Ah"),
    ):
        withheld = source is report.health and estimate.quality == "mismatch"
        value = "withheld" if withheld else f"{with_deviation(source, name, form, factor)} {unit}"
        text.append(f"{separator}{label} {value}")
        text.append(f" (true {shown(truth[name], form, factor)})" if truth else "")
    return text
