"""What one test shows, and how far to trust it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from estimator import Cell, Event
from estimator.model.balance import new_window_ah
from hil.config.metadata import Plain
from hil.core import caveats
from hil.core.clock import bench_time
from hil.core.fields import decimals_of
from swellbench.analysis.cycles import Cycle, cycles_in, mark_kinds, shown_capacity_ah
from swellbench.analysis.findings import Findings
from swellbench.analysis.plating import notices
from swellbench.analysis.swelling import add_irreversible
from swellbench.keywords import with_keywords


@dataclass(frozen=True, repr=False)
class Analysis:
    """A test that has been replayed. Get one from `analyse`, and give it to `cycles` or `plot`.

    `title` and `doubts()` are public; the rest may change.
    """

    title: str
    cell: Cell
    set_up: dict[str, str]
    findings: Findings
    events: list[tuple[float, Event]]
    log_doubts: list[str] = field(default_factory=list)
    anode_errors: dict[str, str] = field(default_factory=dict)
    """Against a reference electrode."""
    run: str = ""
    simulated: bool = False
    made_up_readings: list[str] = field(default_factory=list)
    log_repairs: list[str] = field(default_factory=list)
    channel: str = ""
    test: int | None = None
    is_one_of_several: bool = False
    metadata: dict[str, Plain] = field(default_factory=dict)
    folder: Path | None = None
    observer: str | None = None
    """Only where it is one of several that are compared."""

    def __repr__(self) -> str:
        return f"<Analysis of {self.title}: {self.findings.count} samples, {len(self.cycles)} cycles>"

    def doubts(self) -> list[str]:
        """Every reason not to trust the data or the estimates, each as a sentence."""
        return [with_keywords(doubt) for doubt in self.grave_doubts + self.cautions]

    def titled(self, title: str) -> "Analysis":
        return replace(self, title=title)

    @property
    def is_mostly_mismatch(self) -> bool:
        return caveats.is_mostly_mismatch(self.findings.qualities)

    @property
    def why_no_health(self) -> str | None:
        return caveats.why_no_health(self.findings.qualities, self.findings.last_quality(), self.cell.name)

    @property
    def health(self) -> dict[str, float]:
        """At the end. Empty if it is no result."""
        return {} if self.why_no_health else self.findings.latest

    @cached_property
    def capacity_ah(self) -> float:
        """What C-rates and turns of the current are judged by."""
        return (
            shown_capacity_ah(self.findings.bins)
            if self.is_mostly_mismatch
            else self.cell.nominal_capacity_ah
        )

    @property
    def decimals(self) -> int:
        """Of a charge in Ah."""
        return decimals_of(self.capacity_ah)

    @property
    def new_capacity_ah(self) -> float:
        return new_window_ah(self.cell)[1]

    @cached_property
    def cycles(self) -> list[Cycle]:
        cell, bins = self.cell, self.findings.bins.columns()
        cycles = cycles_in(self.findings.bins, self.events, self.capacity_ah)
        mark_kinds(cycles, bins, (cell.min_voltage_v, cell.max_voltage_v))
        per_k = (
            1e6
            * cell.thermal_expansion_m_per_k
            * cell.reading_per_um
            * (cell.measurand is self.findings.measurand)
        )
        add_irreversible(cycles, bins, per_k, knows_soc=not self.is_mostly_mismatch)
        for cycle in cycles if self.why_no_health else ():
            cycle.lowest_anode_v = cycle.lowest_anode_v_sd = math.nan
        for cycle in cycles if self.is_mostly_mismatch else ():
            cycle.least_soc = cycle.most_soc = math.nan
        return cycles

    @property
    def trips(self) -> list[str]:
        return [f"A limit tripped: {event.message}" for _, event in self.events if event.code == "trip"]

    @property
    def notices(self) -> list[str]:
        """Of plating and swelling."""
        return notices([cycle.metal for cycle in self.cycles], self.events, self.capacity_ah)

    @property
    def risks(self) -> list[str]:
        """Of an anode that is estimated below 0 V."""
        lowest = self.findings.lowest_anode
        if self.why_no_health or not lowest.get("anode_potential_v", 0) < 0:
            return []
        sd_v, below_s = (
            lowest["anode_potential_v_sd"],
            np.nansum([cycle.metal.below_0v_s for cycle in self.cycles]),
        )
        depth = f"−{-1000 * lowest['anode_potential_v']:.0f}" + f" ± {1000 * sd_v:.0f}" * (sd_v == sd_v)
        return [
            f"The anode's estimated potential fell to {depth} mV at {bench_time(lowest['time_s'])}"
            + f", and was below 0 V for {below_s / 60:.0f} minutes in all" * bool(below_s >= 90)
            + ". Lithium can plate below 0 V."
        ]

    @property
    def warnings(self) -> list[tuple[str, str]]:
        """All that a report's reader must not miss, with its level."""
        errors = self.trips[:1] + self.notices + self.grave_doubts
        return [("error", text) for text in errors] + [
            ("warning", text) for text in self.risks + self.cautions
        ]

    @property
    def signs_of_misfit(self) -> list[str]:
        findings, signs = self.findings, []
        if self.why_no_health:
            share = findings.qualities["mismatch"] / findings.count
            signs.append(f"the model did not fit in {100 * share:.3g} % of the samples")
        lost_states = sum(event.code == "state_lost" for _, event in self.events)
        return signs + caveats.signs_of_misfit(findings.voltage_rms_v(), lost_states, findings.full_cycles)

    @property
    def grave_doubts(self) -> list[str]:
        doubts = [f"{warning}." for warning in self.made_up_readings]
        doubts += caveats.distrust(self.signs_of_misfit)
        return doubts + [f"Health is withheld. {self.why_no_health}"] * bool(self.why_no_health)

    @property
    def passed_mismatch(self) -> list[str]:
        return [] if self.why_no_health else caveats.passed_mismatch(self.findings.qualities)

    @property
    def cautions(self) -> list[str]:
        conditions = caveats.condition_cautions(self.events, self.findings.last_s)
        return [*self.passed_mismatch, *conditions, *(f"In the log: {doubt}." for doubt in self.log_doubts)]
