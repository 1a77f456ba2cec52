"""Several observers' estimates of one test, against time and beside any truth."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from swellbench.analysis.result import Analysis
from swellbench.plots.style import labels_of, new_figure, with_legend

_MOST_POINTS = 4000


def observers(analyses: Sequence[Analysis]) -> Figure | None:
    if not (known := [analysis for analysis in analyses if analysis.findings.bins.columns()]):
        return None
    first = known[0].findings.bins.columns()
    has_truth, step = not np.isnan(first["true_soc"]).all(), -(-len(first["time_s"]) // _MOST_POINTS)
    compares = has_truth or any(analysis.observer for analysis in known)
    figure, panels = new_figure("Estimates", 2 + compares)
    labels = labels_of([analysis.observer or analysis.title for analysis in known])
    for place, (analysis, label) in enumerate(zip(known, labels, strict=True)):
        bins = analysis.findings.bins.columns()
        reference = (
            bins["true_soc"] if has_truth else np.interp(bins["time_s"], first["time_s"], first["soc"])
        )
        lines = 100 * bins["soc"], 1000 * bins["anode_potential_v"], 100 * (bins["soc"] - reference)
        for axes, line in zip(panels, lines, strict=False):
            axes.plot(
                bins["time_s"][::step] / 3600, line[::step], color=f"C{place}", linewidth=1.2, label=label
            )
    for axes, name, factor in zip(panels, ("true_soc", "true_anode_potential_v"), (100, 1000), strict=False):
        if has_truth:
            axes.plot(
                first["time_s"][::step] / 3600, factor * first[name][::step], "k:", linewidth=1, label="true"
            )
    less = "SOC less the truth's" if has_truth else "SOC less the first's"
    for axes, text in zip(panels, ("SOC / %", "Anode / mV", f"{less} / %"), strict=False):
        axes.set_ylabel(text)
    panels[-1].set_xlabel("Time / h")
    return with_legend(figure)
