"""The paper's three result figures, on one sheet."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from swellbench.paper.experiments import Charge, run_charge

_COLOURS = {"expansion": "tab:blue", "voltage": "tab:orange", "adaptive": "tab:green"}


def draw(path: Path) -> None:
    figure = Figure(figsize=(11, 13), layout="constrained")
    fresh, window, active_material = figure.subfigures(3, 1, False, height_ratios=(2, 1.3, 1.3)).flat
    _draw_fresh(fresh, run_charge("fresh", seed=0))
    for part, case, title in (
        (window, "window", "Stoichiometric window 5 % lower"),
        (active_material, "active_material", "5 % of the negative active material lost"),
    ):
        part.suptitle(title, fontweight="bold")
        charge = run_charge(case, seed=0)
        for axes, place in zip(part.subplots(1, 2), ("surface", "average"), strict=True):
            _draw_states(axes, charge, place, list(_COLOURS))
    figure.savefig(path, dpi=110)


def _draw_fresh(part: SubFigure, charge: Charge) -> None:
    part.suptitle("New cell, 1C charge from SOC 0.05; the observer starts at 0.10", fontweight="bold")
    current, voltage, expansion, errors, surface, average = part.subplots(2, 3).flat
    minutes, estimates = _minutes(charge), charge.estimates["expansion"]
    current.plot(minutes, _column(charge.samples, "current_a"), color="black")
    _label(current, "Current / A")
    for axes, measured, predicted, label, factor, name, colour in (
        (
            expansion,
            "expansion_um",
            "expansion_model_um",
            "Expansion / µm",
            1,
            "expansion / µm",
            "tab:green",
        ),
        (voltage, "voltage_v", "voltage_model_v", "Voltage / V", 1000, "voltage / mV", "tab:gray"),
    ):
        readings, predictions = _column(charge.samples, measured), _column(estimates, predicted)
        axes.plot(minutes, readings, color="silver", linewidth=2.5, label="measured")
        axes.plot(minutes, predictions, "--", color=_COLOURS["expansion"], label="expansion observer")
        _label(axes, label)
        errors.plot(
            minutes, factor * (readings - predictions), color=colour, linewidth=0.6, alpha=0.7, label=name
        )
    _label(errors, "Measured − predicted")
    _draw_states(surface, charge, "surface", ["expansion"])
    _draw_states(average, charge, "average", ["expansion"])


def _draw_states(axes: Axes, charge: Charge, place: str, observers: list[str]) -> None:
    minutes = _minutes(charge)
    for electrode, word in (("neg", "negative"), ("pos", "positive")):
        state, labelled = f"{electrode}_{place}", electrode == "neg"
        true = _column(charge.truth, state)
        axes.plot(minutes, true, color="silver", linewidth=4, label="true" if labelled else None)
        axes.annotate(
            word,
            (minutes[0], true[0]),
            xytext=(4, 6 if electrode == "pos" else -10),
            textcoords="offset points",
        )
        for name in observers:
            label = f"{name} observer" if labelled else None
            axes.plot(
                minutes, _column(charge.estimates[name], state), "--", color=_COLOURS[name], label=label
            )
    axes.set_ylim(-0.08, 1.15)
    _label(axes, f"{place.capitalize()} stoichiometry")


def _label(axes: Axes, quantity: str) -> None:
    axes.set(xlabel="Time / min", ylabel=quantity)
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")


def _minutes(charge: Charge) -> NDArray[np.float64]:
    return _column(charge.samples, "time_s") / 60


def _column(rows: Sequence[object], name: str) -> NDArray[np.float64]:
    return np.array([getattr(row, name) for row in rows], dtype=float)
