"""Two fast charges of a full-order cell that plates: python -m benchmarks.charging.fast_charge_plating

The cell is PyBaMM's, and its anode is half as fast as the built-in cell file says. In the harder cases, the
file also gives the missing overpotential to the positive, so that the voltage hardly shows the error.
"""

import asyncio
from dataclasses import replace

import numpy as np

from benchmarks.cells.full_order_cell import FullOrderCell
from benchmarks.cells.published_cell import Metal
from benchmarks.charging.fast_charge import EXAMPLE
from benchmarks.harness.closed_loop import transcript_of
from benchmarks.harness.tables import print_table
from estimator import Ageing, load_cell
from hil.config.bench import ChannelSettings
from hil.service.assembly import Instruments, simulated_instruments

METAL = Metal(1.0, 2e-4, 130)
_AMBIENT_C, _PERIOD_S = 5, 5
_FAST = ["Fast charge until 80% SOC", "Rest for 30 minutes", "Discharge at C/2 until 10% SOC or 2.8 V"]
# The factor on the file's positive kinetics, and the margin.
CASES = ((0.3, 0.0), (0.3, 0.02), (1, 0.0))


def closed_loop(case):
    """For each charge: its minutes, the most true metal in % of the capacity, and whether that was seen."""
    table, cell = EXAMPLE.model_dump(exclude_unset=True), load_cell()
    table["control"] = {
        "enabled": True,
        "steps": ["Charge at C/2 until 60% SOC", _FAST[2], *_FAST, *_FAST[:2]],
    }
    table["limits"]["max_silence_s"], table["fast_charge"]["anode_margin_v"] = 3 * _PERIOD_S, case[1]
    settings, rate = ChannelSettings.model_validate(table), cell.pos.reaction_mol_per_m2_s
    cell = replace(
        cell, pos=replace(cell.pos, reaction_mol_per_m2_s=replace(rate, value=case[0] * rate.value))
    )

    def instruments(clock):
        true = FullOrderCell(0.1, _AMBIENT_C, Ageing(neg_kinetics=0.5), 250, clock.now_s, METAL)
        return Instruments(cell, simulated_instruments(true, settings, clock), true)

    transcript = asyncio.run(transcript_of(settings, _PERIOD_S, instruments=instruments))
    assert "protocol_ended" in transcript.codes, transcript.events()[-3:]
    starts_s = [notice.time_s for notice in transcript.events("step_started")] + [np.inf]
    time_s, plated_ah = np.transpose(
        [(r.measurement.time_s, r.measurement.truth["plated_ah"]) for r in transcript.reports]
    )
    figures = []
    for began_s, ended_s, rested_s in (starts_s[2:5], starts_s[5:8]):
        percent = 100 * plated_ah[(time_s > began_s) & (time_s < rested_s)].max() / cell.nominal_capacity_ah
        seen = any(began_s < notice.time_s < rested_s for notice in transcript.events("plating_seen"))
        figures += [(ended_s - began_s) / 60, percent, "yes" if seen else "no"]
    return ["hardly" if case[0] < 1 else "yes", round(1000 * case[1]), *figures]


if __name__ == "__main__":
    figures = [f"{charge}: {name}" for charge in ("First", "Second") for name in ("min", "metal, %", "seen")]
    print_table(
        "The aims are under 1.5 % in the first charge, and under 0.2 % in the second",
        ["The voltage shows it", "Margin, mV", *figures],
        list(map(closed_loop, CASES)),
    )
