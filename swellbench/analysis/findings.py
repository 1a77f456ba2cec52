"""What a report says about one channel, gathered in one pass over its samples."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from estimator.compiled import Array
from estimator.measurands import THICKNESS, Measurand
from estimator.observers.messages import QUALITIES
from hil.charts.blocks import Block, bridged_s, has_health, is_mismatch, throughputs_ah
from hil.charts.trace import Trace
from hil.core.fields import SAMPLE_FIELDS
from swellbench.analysis.bins import Bins

_LEARNING_CAPACITIES = 2  # of throughput, which is one full cycle
_MOST_ANODE_SD_V = 0.2  # an estimate that is less sure says nothing of plating
_HEALTH_EVERY_S = 600.0
HEALTH_COLUMNS = tuple(
    name + suffix
    for name in ("capacity_ah", "lli", "lam_neg", "lam_pos", "extra_resistance_ohm")
    for suffix in ("", "_sd")
)


@dataclass
class Residual:
    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / max(1, self.count))

    def add(self, errors: Array) -> None:
        errors = errors[~np.isnan(errors)]
        self.count += len(errors)
        self.total += errors.sum()
        self.squares += np.square(errors).sum()
        self.largest = np.abs(errors).max(initial=self.largest)


class Findings:
    def __init__(
        self, capacity_ah: float, gap_s: float, buckets: int, measurand: Measurand = THICKNESS
    ) -> None:
        self.measurand, self.buckets = measurand, buckets
        self.gap_s, self._capacity_ah = gap_s, capacity_ah
        self.trace, self.bins = Trace(buckets), Bins(capacity_ah, gap_s, measurand.field)
        self.count, self.first_s, self.last_s = 0, math.nan, math.nan
        self.qualities = Counter[str]()
        self.residuals = {(name, q): Residual() for name in ("voltage", "expansion") for q in QUALITIES}
        self.learned: dict[str, float] = {}
        """The first row after a cycle's worth of throughput in which the model fits."""
        self.latest: dict[str, float] = {}
        """The last row that has a health."""
        self._healths: list[Array] = []
        self.lowest_anode: dict[str, float] = {}
        self._throughput_ah = 0.0
        self._read_s: dict[str, float] = {}
        self._gaps: dict[tuple[float, float], list[str]] = {}

    def add(self, block: Block) -> None:
        times_s, quality = block["time_s"], block["quality"]
        if not self.count:
            self.first_s = self.last_s = times_s[0]
        self.trace.extend(block, self.gap_s)
        self.bins.add(block)
        for place, name in enumerate(QUALITIES):
            if (chosen := quality == place).any():
                self.qualities[name] += int(chosen.sum())
                for reading, field in (("voltage", "voltage_v"), ("expansion", self.measurand.field)):
                    errors = block[field][chosen] - block[field.replace("_", "_model_")][chosen]
                    self.residuals[reading, name].add(errors)
        self._note_states(block)
        self._note_gaps(block)
        self.count, self.last_s = self.count + len(times_s), times_s[-1]

    def health_at(self, times_s: Array) -> Block:
        """HEALTH_COLUMNS, within ten minutes after each time. NaN where the model did not fit."""
        if not self._healths:
            return dict.fromkeys(HEALTH_COLUMNS, np.full(len(times_s), np.nan))
        known = np.hstack(self._healths)
        places = known[0].searchsorted(times_s).clip(max=known.shape[1] - 1)
        return dict(zip(HEALTH_COLUMNS, known[1:, places], strict=True))

    @property
    def full_cycles(self) -> int:
        """The charge that has passed, over twice the capacity."""
        return int(self._throughput_ah / (2 * self._capacity_ah))

    def last_quality(self) -> str:
        """That of the latest health."""
        return QUALITIES[int(self.latest["quality"])] if self.latest else ""

    def voltage_rms_v(self) -> float:
        residuals = [self.residuals["voltage", quality] for quality in QUALITIES]
        return math.sqrt(sum(r.squares for r in residuals) / max(1, sum(r.count for r in residuals)))

    def gaps(self) -> list[tuple[float, float, list[str]]]:
        """From, to, and the readings that are missing in between."""
        gaps = {ends: list(names) for ends, names in self._gaps.items()}
        for name, read_s in self._read_s.items():
            if self.last_s - read_s > self.gap_s:
                gaps.setdefault((read_s, self.last_s), []).append(name)
        return sorted((*ends, names) for ends, names in gaps.items())

    def _note_states(self, block: Block) -> None:
        def row(index: int | np.intp) -> dict[str, float]:
            return {name: float(column[index]) for name, column in block.items()}

        throughput_ah = self._throughput_ah + throughputs_ah(block, self.last_s, self.gap_s).cumsum()
        learned = (throughput_ah >= _LEARNING_CAPACITIES * self._capacity_ah) & ~is_mismatch(block)
        self._throughput_ah = throughput_ah[-1]
        if not self.learned and learned.any():
            self.learned = row(learned.argmax())
        if len(with_health := np.flatnonzero(has_health(block))):
            self.latest = row(with_health[-1])
            slots = block["time_s"][with_health] // _HEALTH_EVERY_S
            kept = with_health[np.diff(slots, append=np.inf) > 0]
            health = np.array([block[name][kept] for name in ("time_s", *HEALTH_COLUMNS)])
            health[1:, is_mismatch(block)[kept]] = np.nan
            self._healths.append(health)
        is_vague = is_mismatch(block) | (block["anode_potential_v_sd"] > _MOST_ANODE_SD_V)
        anode_v = np.nan_to_num(np.where(is_vague, np.nan, block["anode_potential_v"]), nan=np.inf)
        if anode_v.min() < self.lowest_anode.get("anode_potential_v", np.inf):
            self.lowest_anode = row(anode_v.argmin())

    def _note_gaps(self, block: Block) -> None:
        for name in SAMPLE_FIELDS:
            if (known := ~np.isnan(block[name])).any():
                to_s = block["time_s"][known]
                from_s = np.append(self._read_s.get(name, self.first_s), to_s[:-1])
                # One lost reading in a sparse log is no gap.
                gaps = (to_s - from_s > self.gap_s + 2 * bridged_s(block)[known]) | (
                    block["resumed"][known] == 1
                )
                for ends in zip(from_s[gaps].tolist(), to_s[gaps].tolist(), strict=True):
                    self._gaps.setdefault(ends, []).append(name)
                self._read_s[name] = to_s[-1]
