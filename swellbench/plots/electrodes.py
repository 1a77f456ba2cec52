"""The part of each electrode's curve that the cell uses, new beside now.

Lost material shortens an electrode's curve. Lost lithium moves the two windows along their curves.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estimator import Cell
from estimator.cells.parameters import STOICHIOMETRY_GRID
from estimator.model.balance import held_at
from estimator.model.terms import CAPACITY_AH, LITHIUM_AH, NEG, POS
from swellbench.analysis.result import Analysis
from swellbench.plots.style import colours, labels_of, new_figure, with_legend

_BAR_SPACING = 0.06  # of a panel's height


def electrodes(analyses: Sequence[Analysis]) -> Figure | None:
    if not (known := [analysis for analysis in analyses if not np.isnan(analysis.health.get("lli", np.nan))]):
        return None
    # A name does not tell cells apart: every calibration that has not been saved has the same one.
    firsts: dict[tuple[float, float], Analysis] = {}
    for analysis in known:
        firsts.setdefault((analysis.cell.lithium_ah, analysis.new_capacity_ah), analysis)
    labels = dict(zip(map(id, known), labels_of([analysis.title for analysis in known]), strict=True))
    greys = np.linspace(0.66, 0.3, len(firsts))
    states: list[tuple[str, Cell, Sequence[float], Any]] = [
        (f"{labels[id(a)]}, new" if len(firsts) > 1 else "new", a.cell, (), str(grey))
        for a, grey in zip(firsts.values(), greys, strict=True)
    ]
    for analysis, colour in zip(known, colours(len(known)), strict=True):
        lost = [analysis.health[name] for name in ("lli", "lam_neg", "lam_pos")]
        states.append((labels[id(analysis)] if len(analyses) > 1 else "now", analysis.cell, lost, colour))
    figure, panels = new_figure("Estimated electrode windows", 2)
    room = min(0.4, _BAR_SPACING * (len(states) + 0.5))
    for axes, side, name in zip(panels, (NEG, POS), ("negative", "positive"), strict=True):
        used_v = []
        for place, (label, cell, losses, colour) in enumerate(states, 1):
            ends = [held_at(cell, soc, *losses) for soc in (0, 1)]
            window_ah = sorted(held[LITHIUM_AH + side] for held in ends)
            curve = (
                STOICHIOMETRY_GRID * ends[0][CAPACITY_AH + side],
                cell.electrodes[side].potential_v,
            )
            inside_ah = np.linspace(window_ah[0], window_ah[1], 400)
            used_v.append(np.interp(inside_ah, *curve))
            # Cut short, so that its steep end does not cross the bars.
            shown_v = np.where(curve[1] > used_v[-1].min() - 0.05, curve[1], np.nan)
            axes.plot(curve[0], shown_v, color=colour, linewidth=0.7)
            axes.plot(inside_ah, used_v[-1], color=colour, linewidth=2.2, label=label)
            bar = [room * (1 - place / (len(states) + 1))] * 2
            for span_ah, width in ((curve[0][[0, -1]], 0.7), (window_ah, 3.5)):
                axes.plot(span_ah, bar, color=colour, linewidth=width, transform=axes.get_xaxis_transform())
        low_v, high_v = np.min(used_v) - 0.03, min(np.max(used_v) + 0.1, 0.7 if side == NEG else np.inf)
        high_v = max(high_v, np.percentile(used_v, 80) + 0.1)  # as for a titanate
        axes.set_ylim(low_v - (high_v - low_v) * room / (1 - room), high_v)
        axes.set_yticks([tick for tick in axes.get_yticks() if low_v - 0.06 <= tick <= high_v])
        axes.set(xlabel=f"Lithium in the {name} electrode / Ah", ylabel="Against Li/Li⁺ / V")
    return with_legend(figure)
