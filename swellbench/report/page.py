"""Lays analyses out as HTML. The templates escape all text."""

import base64
import io
import math
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pydantic_core import to_json

from hil.charts.assets import shared_assets
from hil.core.clock import bench_time
from swellbench.analysis.answers import are_check_ups, comparison_of, findings_of
from swellbench.analysis.cycle_table import cycle_table
from swellbench.analysis.observers import by_test, distances
from swellbench.analysis.result import Analysis
from swellbench.plots.catalogue import AGEING, CURVES, OBSERVERS, Plot
from swellbench.plots.style import spread

_MOST_ROWS = 6000  # of a table, in all channels together, which keeps the page under 15 MB
_MOST_COMPARED = 12
_MARKED = "plating_seen", "unexplained_swelling"


class _Channel(NamedTuple):
    analysis: Analysis
    series: str
    answers: list[str]
    cycles_csv: str


def rendered(title: str, analyses: Sequence[Analysis]) -> str:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=_number, clock=bench_time, duration=_duration)
    most_rows = _MOST_ROWS // len(analyses)
    compared = analyses if are_check_ups(analyses) else analyses[:_MOST_COMPARED]
    few, trends = (
        spread(compared, _MOST_COMPARED),
        {n: plot for n, plot in AGEING.items() if n != "electrodes"},
    )
    return templates.get_template("report.html").render(
        title=title,
        version=version("swellbench"),
        assets=shared_assets(),
        most_rows=most_rows,
        most_compared=_MOST_COMPARED if len(compared) < len(analyses) else None,
        channels=[_Channel(a, _series(a), findings_of(a), _cycles_csv(a, most_rows)) for a in analyses],
        answers=comparison_of(analyses) if len(analyses) > 1 else [],
        observed=[(distances(group), _pictures(OBSERVERS, group)) for group in by_test(analyses)],
        doubts=_shared_doubts(analyses),
        ageing=_pictures(trends, compared) + _pictures({"electrodes": AGEING["electrodes"]}, few),
        curves=_pictures(CURVES, few),
        script=Path(__file__).with_name("report.js").read_text("utf-8"),
    )


def _shared_doubts(analyses: Sequence[Analysis]) -> dict[tuple[str, str], list[str]]:
    """The titles that each applies to, by its level and its text."""
    doubts: dict[tuple[str, str], list[str]] = {}
    for analysis in analyses:
        for warning in analysis.warnings:
            doubts.setdefault(warning, []).append(analysis.title)
    return doubts


def _series(analysis: Analysis) -> str:
    """Numbers under names of ours, so it is safe inside a script."""
    events = [{"time_s": time_s, "code": e.code} for time_s, e in analysis.events if e.code in _MARKED]
    series = analysis.findings.trace.series(analysis.findings.buckets)
    return to_json({"series": series, "events": events}, inf_nan_mode="null").decode()


def _cycles_csv(analysis: Analysis, most_rows: int) -> str:
    """With every column of `--cycles`, which the page's table has no room for."""
    table = pd.DataFrame(cycle_table(analysis))[:most_rows]
    return base64.b64encode(table.to_csv(index=False, float_format="%.6g").encode()).decode()


def _pictures(plots: Mapping[str, Plot], analyses: Sequence[Analysis]) -> list[dict[str, Any]]:
    pictures = []
    for name, plot in plots.items():
        picture: dict[str, Any] = {"name": name, "plot": plot, "png": ""}
        if figure := plot.draw(analyses):
            for kind in ("png", "svg"):
                with warnings.catch_warnings():
                    warnings.filterwarnings(
                        "ignore", "Glyph .* missing"
                    )  # of a title, which the page shows too
                    figure.savefig(file := io.BytesIO(), format=kind, dpi=160)
                picture[kind] = base64.b64encode(file.getvalue()).decode()
                figure.set_layout_engine("none")  # the second takes the first's layout, in half the time
        pictures.append(picture)
    return pictures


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
