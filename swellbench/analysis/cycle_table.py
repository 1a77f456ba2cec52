"""The cycles as columns, with the estimated health at the end of each."""

from dataclasses import fields
from typing import Any

import numpy as np

from swellbench.analysis.plating import Plating
from swellbench.analysis.result import Analysis

_NUMBERS = (
    *("start_s", "least_soc", "most_soc", "charge_ah", "discharge_ah", "efficiency"),
    *("reversible_um", "irreversible_um", "lowest_anode_v", "lowest_anode_v_sd"),
)


def cycle_table(analysis: Analysis) -> dict[str, Any]:
    """The two columns of swelling end in the gauge's own unit."""
    cycles, findings = analysis.cycles, analysis.findings
    unit = f"_{findings.measurand.unit.lower()}"
    ends_s = np.array([findings.bins.columns()["time_s"][cycle.bins[-1]] for cycle in cycles])
    trust = np.nan if analysis.is_mostly_mismatch else 1.0
    return {
        "cycle": np.arange(1, len(cycles) + 1),
        **{
            name.replace("_um", unit): np.array([getattr(c, name) for c in cycles], float)
            for name in _NUMBERS
        },
        **{name: trust * values for name, values in findings.health_at(ends_s).items()},
        "closed": np.array([cycle.closed for cycle in cycles], bool),
        "notes": np.array(["; ".join(cycle.notes) for cycle in cycles], object),
        **{
            field.name: np.array(
                [getattr(c.metal, field.name) for c in cycles], object if field.name == "plating" else float
            )
            for field in fields(Plating)
        },
        "whole": np.array([cycle.is_whole for cycle in cycles], bool),
        "check_up": np.array([cycle.check_up for cycle in cycles], bool),
    }
