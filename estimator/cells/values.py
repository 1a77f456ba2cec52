"""Numbers, curves and rates out of one section of a BPX document."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.cells.document import CellError, Section
from estimator.cells.expression import evaluate
from estimator.compiled import Array


@dataclass(frozen=True)
class Rate:
    """A rate at the cell's reference temperature, and how it follows Arrhenius' law."""

    value: float
    activation_j_per_mol: float


class Values:
    """Every fault names its section and its key."""

    def __init__(self, name: str, section: Section | None, defaults: Section | None = None) -> None:
        self._name = name
        self._section = (defaults or {}) | {k: v for k, v in (section or {}).items() if v is not None}

    def window(self) -> tuple[float, float]:
        """The least and the most stoichiometry."""
        least, most = (self.number(f"{end} stoichiometry", least=0, most=1) for end in ("Minimum", "Maximum"))
        if least >= most:
            raise self.fault("Minimum stoichiometry", "should be below the maximum")
        return least, most

    def __contains__(self, key: str) -> bool:
        return key in self._section

    def curve(self, key: str, x: Array, default: float | None = None) -> Array:
        entry: Any = self._section.get(key, default)
        try:
            if isinstance(entry, dict):
                order = np.argsort(entry["x"])
                values = np.interp(x, np.array(entry["x"], float)[order], np.array(entry["y"], float)[order])
            else:
                values = evaluate(entry, x) if isinstance(entry, str) else np.full_like(x, float(entry))
        except (ValueError, TypeError, LookupError, OverflowError) as error:
            raise self.fault(key, "should be a number, an expression in x or a table") from error
        # Fitted curves often blow up at the very ends, where the cell never goes.
        finite = np.abs(values) < 1e30
        if not finite[len(x) // 100 : len(x) - len(x) // 100].all():
            raise self.fault(key, "is not finite")
        return values if finite.all() else np.interp(x, x[finite], values[finite])

    def number(
        self, key: str, default: float | None = None, *, least: float = 1e-30, most: float = 1e12
    ) -> float:
        """Above zero, unless `least` says otherwise."""
        low, high = self.curve(key, np.array([0.0, 1.0]), default).tolist()
        if low != high or not least <= low <= most:
            raise self.fault(
                key, f"should be a number {'above 0' if least == 1e-30 else f'from {least:g}'} to {most:g}"
            )
        return low

    def rate(self, name: str, unit: str, x: Array) -> Rate:
        """Over a range of x it is the harmonic mean, which keeps the mean gradient that a current needs."""
        values = self.curve(f"{name} [{unit}]", x)
        if not (values > 1e-30).all():
            raise self.fault(f"{name} [{unit}]", "should be above 0")
        return Rate(float(1 / np.mean(1 / values)), self.activation(name))

    def activation(self, name: str) -> float:
        return self.number(f"{name} activation energy [J.mol-1]", 0, least=-3e5, most=3e5)

    def fault(self, key: str, problem: str) -> CellError:
        return CellError(f"{self._name}: {key} {problem}")
