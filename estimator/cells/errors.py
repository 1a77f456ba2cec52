"""What a cell file says of its own errors, and what a file that does not say is given."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from estimator.cells.values import Values
from estimator.compiled import Array


def _key(name: str, default: float = 0.0, least: float = 0.0, most: float = 1.0, **fitted: float) -> Any:
    """`if_fitted` is for a file that has a residual, from a release that did not write this key."""
    return field(metadata={"key": name, "default": default, "least": least, "most": most, **fitted})


@dataclass(frozen=True)
class KnownErrors:
    """Each is one deviation, and one with no unit is a fraction. docs/reference/cells.md explains them."""

    voltage_v: float = _key("Voltage residual [V]")
    expansion_m: float = _key("Expansion residual [m]")
    anode_v: float = _key("Anode potential error [V]")
    anode_overpotential: float = _key("Anode overpotential error", most=10)
    neg_stoichiometry: float = _key("Negative electrode stoichiometry error", most=10, if_fitted=0.08)
    pos_stoichiometry: float = _key("Positive electrode stoichiometry error", most=10, if_fitted=0.08)
    loss: float = _key("Loss attribution error", most=10, if_fitted=0.4)
    window: float = _key("Capacity error", most=10)
    size: float = _key("Cell size error", 0.06, least=1e-3, if_fitted=0.02)
    tilt_v: float = _key("Voltage slope error [V]", 0.012, if_fitted=0.003)
    expansion_gap: float = _key("Expansion hysteresis error", if_fitted=0.015)
    unaged_chance: float = _key("Chance of no ageing", if_fitted=0.5)
    surface_lead: float = _key("Surface lead error", if_fitted=0.2)
    tempering: float = _key("Evidence tempering", 3, most=100, if_fitted=0)
    plateau: float = _key("Positive electrode plateau share")


@dataclass(frozen=True)
class FittedRange:
    """What a calibration's logs reached. A file that does not say has no bounds."""

    least_k: float = _key("Lowest fitted temperature [K]", 200, 200, 500)
    most_k: float = _key("Highest fitted temperature [K]", 500, 200, 500)
    most_a: float = _key("Highest fitted current [A]", 1e12, 1e-30, 1e12)
    direction: float = _key("Fitted direction", least=-1)


_Stated = TypeVar("_Stated", KnownErrors, FittedRange)


def stated(kind: type[_Stated], extra: Values, **defaults: float) -> _Stated:
    usual = "if_fitted" if extra.number("Voltage residual [V]", 0, least=0, most=1) else "default"
    numbers = {}
    for name, row in ((item.name, item.metadata) for item in fields(kind)):
        default = defaults.get(name, row.get(usual, row["default"]))
        numbers[name] = extra.number(row["key"], default, least=row["least"], most=row["most"])
    return kind(**numbers)


def keys_of(errors: KnownErrors | FittedRange) -> dict[str, float]:
    return {item.metadata["key"]: getattr(errors, item.name) for item in fields(errors)}


def plateau_share(potential_v: Array) -> float:
    """Of the tenths of an electrode's range, less its ends: those over which it falls by under 10 mV."""
    return float(np.mean(np.diff(potential_v[:: len(potential_v) // 10][1:-1]) > -0.01))
