"""Every plot by its name, in the order of the report."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from swellbench.analysis import differential
from swellbench.analysis.result import Analysis
from swellbench.plots import ageing, curves
from swellbench.plots.electrodes import electrodes
from swellbench.plots.observers import observers
from swellbench.plots.plating import plating


class Plot(NamedTuple):
    draw: Callable[[Sequence[Analysis]], Figure | None]
    """None if they lack what it needs."""
    needs: str
    caption: str


_HISTORY = "two cycles or two logs"
_SLOW = (
    f"a constant current of at most C/{1 / differential.MOST_C_RATE:.0f}, "
    f"over at least {100 * differential.LEAST_SPAN:.0f} % of the capacity"
)
_SMOOTHED = "It is smoothed by a Gaussian whose standard deviation is"

AGEING = {
    "capacity": Plot(
        ageing.capacity,
        _HISTORY,
        "The estimate is between the cell file's two voltages at rest. Under load, a cell gives less.",
    ),
    "losses": Plot(
        ageing.losses,
        f"{_HISTORY} in which the model fits",
        "Each is the share that has been lost of what the cell file has.",
    ),
    "swelling": Plot(
        ageing.swelling,
        f"a gauge, and {_HISTORY}",
        "The reversible part comes and goes with each cycle. "
        "The irreversible part stays, and is taken at the same state and temperature in each.",
    ),
    "electrodes": Plot(
        electrodes,
        "an estimate of health",
        "The thick part of each curve, and of its bar, is used between empty and full. "
        "Lost material shortens the whole curve. Lost lithium shortens the thick part alone.",
    ),
}
CURVES = {
    "voltage": Plot(
        curves.voltage,
        "a charge or a discharge",
        "In a whole cycle, the upper branch is the charge.",
    ),
    "expansion": Plot(
        curves.expansion,
        "a gauge, and a charge or a discharge",
        "The gap between the branches is hysteresis. A curve that lies higher shows irreversible swelling.",
    ),
    "differential_voltage": Plot(
        curves.differential_voltage,
        _SLOW,
        f"A peak marks the end of a phase in an electrode. {_SMOOTHED} "
        f"{100 * differential.VOLTAGE_SMOOTHING:.0f} % of the capacity.",
    ),
    "incremental_capacity": Plot(
        curves.incremental_capacity,
        _SLOW,
        f"A peak is a plateau of the voltage. {_SMOOTHED} {1000 * differential.PEAK_SMOOTHING_V:.0f} mV.",
    ),
    "differential_expansion": Plot(
        curves.differential_expansion,
        f"a gauge, and {_SLOW}",
        f"Its steps mostly follow the negative electrode. {_SMOOTHED} "
        f"{100 * differential.GAUGE_SMOOTHING:.0f} % of the capacity.",
    ),
}
OBSERVERS = {
    "observers": Plot(observers, "a current", "Each point is the mean over half a minute."),
}
# The report has this one among its plots against time, where it can be zoomed.
PLOTS = AGEING | CURVES | OBSERVERS | {"plating": Plot(plating, "a gauge and a current", "")}
