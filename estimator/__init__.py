"""Estimates the inside of a lithium-ion cell from current, voltage, temperature and expansion."""

from estimator.cells.bpx_file import load_cell
from estimator.cells.document import CellError
from estimator.cells.parameters import Cell
from estimator.model.plant import Ageing, Model, ModelState
from estimator.observers.adaptive.observer import AdaptiveObserver
from estimator.observers.base import Observer
from estimator.observers.messages import Estimate, Event, Health, Sample
from estimator.observers.paper.expansion import ExpansionObserver, Gains, VoltageObserver

__all__ = [
    "AdaptiveObserver",
    "Ageing",
    "Cell",
    "CellError",
    "Estimate",
    "Event",
    "ExpansionObserver",
    "Gains",
    "Health",
    "Model",
    "ModelState",
    "Observer",
    "Sample",
    "VoltageObserver",
    "load_cell",
]
