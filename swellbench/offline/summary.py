"""What `replay` prints at its end."""

from collections import Counter

import numpy as np

from estimator import Event
from estimator.observers.messages import QUALITIES
from hil.charts.blocks import throughputs_ah
from hil.core import caveats
from hil.core.console import with_deviation
from swellbench.analysis.findings import Residual
from swellbench.offline.replay import Replayed
from swellbench.offline.sources import Source

_SETTLING_S = 600.0
_HEALTH_LINES = (
    ("Capacity", "capacity_ah", ".3f", 1, " Ah"),
    ("Lithium lost", "lli", ".1f", 100, " %"),
    ("Negative lost", "lam_neg", ".1f", 100, " %"),
    ("Positive lost", "lam_pos", ".1f", 100, " %"),
    ("Extra resistance", "extra_resistance_ohm", ".2f", 1000, " mohm"),
    ("Anode kinetics", "neg_kinetics", ".2f", 1, " of the cell file's"),
    ("Expansion gain", "expansion_gain", ".2f", 1, " of the cell file's"),
)
_CONDITION_CODES = {code for condition in caveats.CONDITIONS for code in (condition.begins, condition.ends)}


class Summary:
    def __init__(self, source: Source) -> None:
        self._cell_name, gauge = source.cell.name, source.measurand
        self._cycle_ah, self._gap_s = 2 * source.cell.nominal_capacity_ah, source.observer.gap_s
        self._cycles, self._lost_states = 0.0, 0
        self._platings, self._most_plated_ah = 0, 0.0
        self._last: Replayed | None = None
        self._conditions: list[tuple[float, Event]] = []
        self._qualities = Counter[str]()
        self._readings = {"Voltage": ("voltage_v", 1000, "mV"), gauge.label: (gauge.field, 1, gauge.unit)}
        self._residuals = {label: (Residual(), Residual()) for label in self._readings}

    def add(self, replayed: Replayed) -> None:
        before_s = self._last.block["time_s"][-1] if self._last else replayed.block["time_s"][0]
        self._last, block = replayed, replayed.block
        self._platings += sum(event.code == "plating_seen" for _, event in replayed.events)
        self._most_plated_ah = np.fmax.reduce(block["plated_ah"], initial=self._most_plated_ah)
        self._conditions += [timed for timed in replayed.timed_events() if timed[1].code in _CONDITION_CODES]
        self._cycles += throughputs_ah(block, before_s, self._gap_s).sum() / self._cycle_ah
        self._lost_states += sum(event.code == "state_lost" for _, event in replayed.events)
        counts = np.bincount(block["quality"].astype(int)).tolist()
        self._qualities += Counter(dict(zip(QUALITIES, counts, strict=False)))
        for label, (field, _, _) in self._readings.items():
            errors = block[field] - block[field.replace("_", "_model_")]
            self._residuals[label][0].add(errors)
            self._residuals[label][1].add(errors[block["time_s"] >= _SETTLING_S])

    def why_no_health(self) -> str | None:
        quality = self._last.estimate(-1).quality if self._last else ""
        return caveats.why_no_health(self._qualities, quality, self._cell_name)

    def cautions(self) -> list[str]:
        end_s = self._last.block["time_s"][-1] if self._last else 0.0
        conditions = caveats.condition_cautions(self._conditions, end_s)
        if self.why_no_health():
            return conditions
        signs = caveats.signs_of_misfit(
            self._residuals["Voltage"][0].rms, self._lost_states, int(self._cycles)
        )
        return caveats.distrust(signs) + conditions + caveats.passed_mismatch(self._qualities)

    def lines(self) -> dict[str, str]:
        if self._last is None:
            return {}
        lines = {"Rows": f"{self._qualities.total()}, over {self._last.block['time_s'][-1]:.0f} s"}
        for label, (_, factor, unit) in self._readings.items():
            whole, settled = (_described(residual, factor, unit) for residual in self._residuals[label])
            lines[f"{label} residual"] = f"{whole}; after 10 minutes: {settled}"
        lines["Quality"] = ", ".join(f"{count} {quality}" for quality, count in self._qualities.most_common())
        lines["Readings set aside"] = str(self._last.readings_set_aside)
        if self._platings:
            charges = f"{self._platings} charge{'s' * (self._platings > 1)}"
            lines["Plating"] = f"seen in {charges}, up to about {self._most_plated_ah:.2g} Ah"
        estimate, health = self._last.estimate(-1), self._last.healths[-1][1]
        if estimate.soc is not None:
            doubt = ", not to be trusted" * (estimate.quality == "mismatch")
            lines["Final SOC"] = with_deviation(estimate, "soc", ".3f", 1) + doubt
        if reason := self.why_no_health():
            lines["Health"] = f"Withheld. {reason}"
        for label, name, form, factor, unit in () if reason else _HEALTH_LINES:
            if getattr(health, name) is not None:
                lines[label] = with_deviation(health, name, form, factor) + unit
        return lines | ({"Caution": " ".join(self.cautions())} if self.cautions() else {})


def _described(residual: Residual, factor: float, unit: str) -> str:
    if not residual.count:
        return "no data"
    return f"{factor * residual.rms:.2f} {unit} RMS, {factor * residual.largest:.1f} at most"
