"""What goes into an observer and what comes out.

`None` always means unknown. A field that ends in `_sd` is one standard deviation of its namesake.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

Quality = Literal["converging", "ok", "degraded", "mismatch"]
QUALITIES: tuple[Quality, ...] = get_args(Quality)
USUAL_GAP_S = 180.0


@dataclass(frozen=True, slots=True)
class Sample:
    """What the instruments read at one moment. Positive current charges; positive expansion is thicker.

    A clamped cell has a force or a pressure in place of an expansion.
    """

    time_s: float
    current_a: float | None
    voltage_v: float | None
    temperature_c: float | None = None
    expansion_um: float | None = None
    force_n: float | None = None
    pressure_pa: float | None = None

    @property
    def has_gauge(self) -> bool:
        return not (self.expansion_um is self.force_n is self.pressure_pa is None)


@dataclass(frozen=True, slots=True)
class Event:
    """Something that a person should know. `code` is for programs and `message` for people."""

    level: Literal["info", "warning", "error"]
    code: str
    message: str


@dataclass(frozen=True, slots=True)
class Estimate:
    """The inside of the cell at one sample. The `_model_` fields were predicted before it was used."""

    quality: Quality
    soc: float | None = None
    neg_surface: float | None = None
    neg_average: float | None = None
    pos_surface: float | None = None
    pos_average: float | None = None
    anode_potential_v: float | None = None
    voltage_model_v: float | None = None
    expansion_model_um: float | None = None
    soc_sd: float | None = None
    neg_surface_sd: float | None = None
    neg_average_sd: float | None = None
    pos_surface_sd: float | None = None
    pos_average_sd: float | None = None
    anode_potential_v_sd: float | None = None
    force_model_n: float | None = None
    pressure_model_pa: float | None = None
    plated_ah: float | None = None
    plated_ah_sd: float | None = None
    visible_plating_ah: float | None = None
    expansion_excess_um: float | None = None
    force_excess_n: float | None = None
    pressure_excess_pa: float | None = None


NUMBERS = tuple(item.name for item in fields(Estimate))[1:]
IN_GAUGE_UNIT = "model", "excess"  # an estimate has a field of each for every kind of gauge


def known(values: Iterable[float]) -> list[Any]:
    """A row of a table, with None for NaN."""
    return [value if value == value else None for value in values]


def estimate_of(row: Iterable[float]) -> Estimate:
    """From NUMBERS, and then the quality as a place in QUALITIES."""
    *numbers, quality = known(row)
    return Estimate(QUALITIES[int(quality)], *numbers)


@dataclass(frozen=True, slots=True)
class Health:
    """How the cell has aged. `lli`, `lam_neg` and `lam_pos` are fractions lost against the new cell."""

    capacity_ah: float | None = None
    neg_capacity_ah: float | None = None
    pos_capacity_ah: float | None = None
    lithium_ah: float | None = None
    extra_resistance_ohm: float | None = None
    expansion_zero_um: float | None = None
    lli: float | None = None
    lam_neg: float | None = None
    lam_pos: float | None = None
    capacity_ah_sd: float | None = None
    neg_capacity_ah_sd: float | None = None
    pos_capacity_ah_sd: float | None = None
    lithium_ah_sd: float | None = None
    extra_resistance_ohm_sd: float | None = None
    expansion_zero_um_sd: float | None = None
    lli_sd: float | None = None
    lam_neg_sd: float | None = None
    lam_pos_sd: float | None = None
    expansion_gain: float | None = None
    expansion_gain_sd: float | None = None
    neg_kinetics: float | None = None
    neg_kinetics_sd: float | None = None
    force_zero_n: float | None = None
    force_zero_n_sd: float | None = None
    pressure_zero_pa: float | None = None
    pressure_zero_pa_sd: float | None = None
