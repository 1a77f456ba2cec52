"""Lays analyses out as HTML. The templates escape all text."""

import base64
import io
import math
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pydantic_core import to_json

from hil.charts.assets import shared_assets
from hil.core.clock import bench_time
from swellbench.analysis.result import Analysis
from swellbench.plots.catalogue import AGEING, CURVES, Plot

_MOST_ROWS = 6000  # of a table, in all channels together, which keeps the page under 15 MB
_MOST_COMPARED = 12
_MARKED = "plating_seen", "unexplained_swelling"


def rendered(title: str, analyses: Sequence[Analysis]) -> str:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=_number, clock=bench_time, duration=_duration)
    return templates.get_template("report.html").render(
        title=title,
        version=version("swellbench"),
        assets=shared_assets(),
        most_rows=_MOST_ROWS // len(analyses),
        most_compared=_MOST_COMPARED,
        channels=[(analysis, _series(analysis)) for analysis in analyses],
        doubts=_shared_doubts(analyses),
        ageing=_pictures(AGEING, analyses[:_MOST_COMPARED]),
        curves=_pictures(CURVES, analyses[:_MOST_COMPARED]),
    )


def _shared_doubts(analyses: Sequence[Analysis]) -> dict[tuple[str, str], list[str]]:
    """The titles that each applies to, by its level and its text."""
    doubts: dict[tuple[str, str], list[str]] = {}
    for analysis in analyses:
        for level, texts in (
            ("error", analysis.trips[:1] + analysis.notices + analysis.grave_doubts),
            ("warning", analysis.cautions),
        ):
            for text in texts:
                doubts.setdefault((level, text), []).append(analysis.title)
    return doubts


def _series(analysis: Analysis) -> str:
    """Numbers under names of ours, so it is safe inside a script."""
    events = [{"time_s": time_s, "code": e.code} for time_s, e in analysis.events if e.code in _MARKED]
    series = analysis.findings.trace.series(analysis.findings.buckets)
    return to_json({"series": series, "events": events}, inf_nan_mode="null").decode()


def _pictures(plots: Mapping[str, Plot], analyses: Sequence[Analysis]) -> list[dict[str, Any]]:
    pictures = []
    for name, plot in plots.items():
        png = io.BytesIO()
        if figure := plot.draw(analyses):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # of a title, which the page shows too
                figure.savefig(png, format="png", dpi=160)
        pictures.append({"name": name, "plot": plot, "png": base64.b64encode(png.getvalue()).decode()})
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
