"""Plating against time: the anode that allows it, the thickness that shows it, and the metal."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from swellbench.analysis.result import Analysis
from swellbench.plots.curves import same_gauge
from swellbench.plots.style import labels_of, new_figure, with_legend


def plating(analyses: Sequence[Analysis]) -> Figure | None:
    gauge, gauged = same_gauge(analyses)
    if not gauged:
        return None
    figure, panels = new_figure("Lithium plating", 3)
    figure.set_size_inches(9, 5)
    anode, excess, metal = panels
    labels = labels_of([analysis.title for analysis in gauged]) if gauged[1:] else ["estimate, ± 2 sd"]
    for place, (analysis, label) in enumerate(zip(gauged, labels, strict=True)):
        bins = analysis.findings.bins.columns()
        hours, colour = bins["time_s"] / 3600, f"C{place}"
        excess.plot(hours, bins["excess_um"], color=colour, linewidth=1.2)
        for axes, value, sd, truth, least in (
            (anode, bins["anode_v"], bins["anode_sd_v"], bins["true_anode_potential_v"], -np.inf),
            (metal, bins["plated_ah"], bins["plated_sd_ah"], bins["true_plated_ah"], 0),
        ):
            low, high = 1000 * (value - 2 * sd).clip(least), 1000 * (value + 2 * sd)
            axes.fill_between(hours, low, high, color=colour, alpha=0.2, linewidth=0, rasterized=True)
            axes.plot(hours, 1000 * value, color=colour, linewidth=1.2, label=label)
            if not np.isnan(truth).all():
                axes.plot(hours, 1000 * truth, "k:", linewidth=1, label="simulated truth")
    anode.axhline(0, color="tab:red", linewidth=0.8)
    anode.set_ylim(max(anode.get_ylim()[0], -150), 250)  # a cold start's deviation would hide the rest
    texts = "Anode / mV", f"Excess\n{gauge.name} / {gauge.symbol}", "Plated\nlithium / mAh"
    for axes, text in zip(panels, texts, strict=True):
        axes.set(ylabel=text, xlim=anode.get_xlim())
        axes.tick_params(labelbottom=axes is metal)
    metal.set_xlabel("Time / h")
    return with_legend(figure)
