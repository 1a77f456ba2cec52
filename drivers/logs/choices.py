"""What a user says about a log and its gauge's file, on the command line or in a config."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from drivers.logs.options import GaugeFile, LogOptions, by_quantity, units_by_quantity

GAUGE_PREFIX, _GAUGE_NAMES = "gauge-", ("expansion", "force", "pressure")


@dataclass(frozen=True)
class LogChoices:
    """The manual's page on logs describes each."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    positive: str | None = None
    gauge: Path | None = None
    gauge_offset_s: float | None = None
    gauge_scale: float | None = None
    gap_s: float | None = None

    @property
    def given(self) -> list[str]:
        """As the command line's options. `gap_s` is the observer's too, and does not count."""
        names = {"column": self.columns, "unit": self.units, "positive": self.positive, "gauge": self.gauge}
        numbers = {"gauge-offset": self.gauge_offset_s, "gauge-scale": self.gauge_scale}
        return [f"--{name}" for name in names if names[name]] + [
            f"--{n}" for n in numbers if numbers[n] is not None
        ]

    def opening(self, usual_gauge: str, **options: Any) -> tuple[LogOptions, GaugeFile | None]:
        """What the reader takes. ValueError for a name or a unit that is unknown."""
        of_log, of_gauge = (
            replace(self._options(of_gauge=of), usual_gauge=usual_gauge, **options) for of in (False, True)
        )
        return of_log, GaugeFile(self.gauge, of_gauge, self.gauge_offset_s) if self.gauge else None

    def _options(self, *, of_gauge: bool) -> LogOptions:
        def own(pairs: Mapping[str, str]) -> dict[str, str]:
            return {
                name.removeprefix(GAUGE_PREFIX): str(value)
                for name, value in pairs.items()
                if of_gauge == (name.startswith(GAUGE_PREFIX) or (name in _GAUGE_NAMES and bool(self.gauge)))
            }

        columns, units = by_quantity(own(self.columns)), units_by_quantity(own(self.units))
        if of_gauge:
            return LogOptions(columns, units, None, self.gauge_scale, name_prefix=GAUGE_PREFIX)
        columns |= {"expansion_um": "none"} if self.gauge else {}
        scale = None if self.gauge else self.gauge_scale
        return LogOptions(columns, units, self.positive, scale, gap_s=self.gap_s)
