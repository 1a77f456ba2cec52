"""What a person sees: a live status on a terminal, and plain log lines anywhere else."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.progress import Progress
from rich.text import Text

from hil.reports import Listener, Report

_log = logging.getLogger(__name__)
_LOG_STATUS_EVERY_S = 10.0
_COLOURS = {"converging": "yellow", "ok": "green", "degraded": "yellow", "mismatch": "red"}
_LEVEL_COLOURS = {logging.WARNING: "yellow", logging.ERROR: "red"}

# Standard output is kept for results.
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        console.print(self.format(record), style=_LEVEL_COLOURS.get(record.levelno))


def start_logging() -> None:
    handler = _ConsoleHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.getLogger("hil").handlers = [handler]
    logging.getLogger("hil").setLevel(logging.INFO)
    # The MQTT client logs failures that the publisher already explains.
    logging.getLogger("mqtt").addHandler(logging.NullHandler())


@contextmanager
def loading_model() -> Iterator[None]:
    with console.status("Loading the model. The first start compiles it, which takes up to a minute."):
        yield


def progress_bars() -> Progress:
    """Shown only on a terminal, and gone when they end."""
    return Progress(console=console, transient=True, disable=not console.is_terminal)


def log_events(report: Report) -> None:
    for event in report.events:
        level = logging.getLevelNamesMapping()[event.level.upper()]
        _log.log(level, "%s at %.0f s: %s", report.channel, report.measurement.time_s, event.message)


@contextmanager
def status_display() -> Iterator[Listener]:
    latest: dict[str, Report] = {}
    due_s: dict[str, float] = {}

    def remember(report: Report) -> None:
        latest[report.channel] = report

    def log_when_due(report: Report) -> None:
        if time.monotonic() >= due_s.get(report.channel, 0.0):
            due_s[report.channel] = time.monotonic() + _LOG_STATUS_EVERY_S
            _log.info("%s", _status(report, "  ").plain)

    if not sys.stderr.isatty():
        yield log_when_due
        return

    def rendered() -> Text:
        reports = list(latest.values())
        return Text("\n").join(_status(report, "\n  " if len(reports) <= 4 else "  ") for report in reports)

    with Live(console=console, get_renderable=rendered):
        yield remember


def _status(report: Report, separator: str) -> Text:
    sample, estimate, truth = report.measurement.sample, report.estimate, report.measurement.truth or {}
    minutes, seconds = divmod(int(report.measurement.time_s), 60)
    readings = (
        f"{report.channel} {minutes // 60}:{minutes % 60:02}:{seconds:02}  "
        f"{_shown(sample.current_a, '+.2f')} A  {_shown(sample.voltage_v, '.3f')} V  "
        f"{_shown(sample.temperature_c, '.1f')} C  {_shown(sample.expansion_um, '.0f')} um  "
    )
    text = Text.assemble(readings, (estimate.quality, _COLOURS[estimate.quality]))
    for label, source, name, form, factor, unit in (
        ("SOC", estimate, "soc", ".1f", 100, "%"),
        ("anode", estimate, "anode_potential_v", ".0f", 1000, "mV"),
        ("capacity", report.health, "capacity_ah", ".3f", 1, "Ah"),
    ):
        text.append(f"{separator}{label} {with_deviation(source, name, form, factor)} {unit}")
        text.append(f" (true {_shown(truth[name], form, factor)})" if truth else "")
    return text


def with_deviation(source: object, name: str, form: str, factor: float) -> str:
    value, sd = _shown(getattr(source, name), form, factor), getattr(source, f"{name}_sd")
    return value if sd is None else f"{value} +/- {_shown(sd, form, factor)}"


def _shown(value: float | None, form: str, factor: float = 1) -> str:
    return "--" if value is None else format(value * factor, form)
