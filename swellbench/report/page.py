"""Lays the findings out as HTML. The template escapes all text."""

import math
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pydantic_core import to_json

from hil.charts.assets import shared_assets
from hil.core import caveats
from hil.service.terminal import bench_time
from swellbench.report.cycles import cycles_in
from swellbench.report.subjects import Subject

# Of all channels together. They keep the page under 15 MB.
MOST_BUCKETS = 6000
_MOST_ROWS = 6000  # of a table
_LEAST_CYCLES_TO_PLOT = 3
_CYCLES_PER_LOST_STATE = 50  # a rarer one is listed with the events, and does not taint a whole life
_MOST_VOLTAGE_RMS_V = 0.03


def rendered(title: str, subjects: Sequence[Subject]) -> str:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=_number, clock=bench_time, duration=_duration)
    most_rows = _MOST_ROWS // len(subjects)
    return templates.get_template("report.html").render(
        title=title,
        version=version("swellbench"),
        assets=shared_assets(),
        most_rows=most_rows,
        channels=[_channel(subject, MOST_BUCKETS // len(subjects)) for subject in subjects],
    )


def _channel(subject: Subject, buckets: int) -> dict[str, Any]:
    findings = subject.findings
    cycles = cycles_in(findings.bins, subject.events)
    whole = [(number, cycle) for number, cycle in enumerate(cycles, 1) if not math.isnan(cycle.efficiency)]
    by_cycle = {"number": [number for number, _ in whole]}
    for name in ("discharge_ah", "reversible_um", "irreversible_um"):
        values = [round(getattr(cycle, name), 4) for _, cycle in whole]
        if len(whole) >= _LEAST_CYCLES_TO_PLOT and not all(map(math.isnan, values)):
            by_cycle[name.replace("_um", f"_{findings.measurand.unit.lower()}")] = values
    events = sorted(subject.events, key=lambda timed: timed[0])
    no_health = caveats.why_no_health(findings.qualities, findings.last_quality(), subject.cell_name)
    passed = [] if no_health else caveats.passed_mismatch(findings.qualities)
    return vars(subject) | {
        "no_health": no_health,
        "mostly_mismatch": caveats.is_mostly_mismatch(findings.qualities),
        "passed_mismatch": passed,
        "condition_cautions": caveats.condition_cautions(events, findings.last_s),
        "cycles": cycles,
        "gaps": findings.gaps(),
        "problems": [timed for timed in events if timed[1].level != "info"],
        "routine": [timed for timed in events if timed[1].level == "info"],
        "trips": [event.message for _, event in events if event.code == "trip"],
        "doubts": _doubts(subject, len(cycles), mismatched=bool(no_health)),
        # Numbers under names of ours, so it is safe inside a script.
        "data": to_json(
            {"series": findings.trace.series(buckets), "cycles": by_cycle}, inf_nan_mode="null"
        ).decode(),
    }


def _doubts(subject: Subject, cycle_count: int, *, mismatched: bool) -> list[str]:
    """Reasons not to trust the estimates."""
    findings, doubts = subject.findings, []
    if mismatched:
        share = findings.qualities["mismatch"] / findings.count
        doubts.append(f"the model did not fit in {100 * share:.3g} % of the samples")
    if (rms_v := findings.voltage_rms_v()) > _MOST_VOLTAGE_RMS_V:
        doubts.append(f"the predicted voltage is {1000 * rms_v:.0f} mV RMS off")
    if _CYCLES_PER_LOST_STATE * sum(event.code == "state_lost" for _, event in subject.events) > cycle_count:
        doubts.append("the observer lost the cell's state")
    return doubts


def _number(value: float | None, digits: int, factor: float = 1, sd: float | None = None) -> str:
    if value is None or math.isnan(value):
        return "–"
    text = f"{value * factor:z.{digits}f}".replace("-", "−")
    return text if sd is None or math.isnan(sd) else f"{text}\u00a0±\u00a0{sd * factor:.{digits}f}"


def _duration(seconds: float) -> str:
    for unit, unit_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.1f} {unit}"
    return f"{seconds:.0f} s"
