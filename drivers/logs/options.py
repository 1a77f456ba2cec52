"""What a user can say about a log that the file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from drivers.logs.text.columns import ANODE, GAUGE_QUANTITIES, READINGS
from drivers.logs.text.units import unit_named, unit_names

MOST_UNPACKED_BYTES = 4_000_000_000
_QUANTITIES = (*READINGS, *GAUGE_QUANTITIES[1:], ANODE, "date", "state")


class LogError(Exception):
    """A log cannot be read. The message names the file and says what to do."""


def cannot_open(path: Path, error: OSError) -> LogError:
    if isinstance(error, PermissionError) and not path.is_dir():
        # Windows gives one error for both.
        return LogError(
            f"{path}: another program has locked it, or you may not read it; close that program, or copy it"
        )
    return LogError(f"{path}: {'it is a folder' if path.is_dir() else error.strerror}; check the path")


@dataclass(frozen=True)
class LogOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """By quantity: a header, a position from 1, or "none"."""
    units: Mapping[str, str] = field(default_factory=dict)
    positive: str | None = None
    """What a positive current does: "charge" or "discharge"."""
    um_per_count: float | None = None
    spelling: str = "--{option} {name}={value}"
    """How the user gives a column or a unit, for messages."""
    name_prefix: str = ""
    most_unpacked_bytes: int = MOST_UNPACKED_BYTES
    usual_gauge: str = "expansion_um"
    """Which to take from a log that has more than one of thickness, force and pressure."""
    gap_s: float | None = None
    """A longer interval is a gap. With none, the log's own rhythm, steps and counters decide."""
    is_growing: bool = False
    """Its last line may be half written."""

    def advice(self, option: str, quantity: str, value: str) -> str:
        prefix = "" if quantity in GAUGE_QUANTITIES else self.name_prefix
        return self.spelling.format(option=option, name=prefix + short_name(quantity), value=value)


@dataclass(frozen=True)
class GaugeFile:
    path: Path
    options: LogOptions = field(default_factory=LogOptions)
    offset_s: float | None = None
    """Added to the gauge's time to give the log's. With none, they are joined by date."""


def short_name(quantity: str) -> str:
    return quantity.split("_")[0]


def by_quantity(by_name: Mapping[str, str]) -> dict[str, str]:
    """From the names that users give. ValueError for one that is unknown."""
    known = {short_name(quantity): quantity for quantity in _QUANTITIES}
    for name in by_name.keys() - known.keys():
        raise ValueError(f"{name!r} is not one of {', '.join(known)}")
    if len([name for name in by_name if known[name] in GAUGE_QUANTITIES and by_name[name] != "none"]) > 1:
        raise ValueError("name only one of expansion, force and pressure")
    return {known[name]: value for name, value in by_name.items()}


def units_by_quantity(by_name: Mapping[str, str]) -> dict[str, str]:
    units = {}
    for quantity, text in by_quantity(by_name).items():
        if not (unit := unit_named(quantity, text)):
            known = ", ".join(unit_names(quantity)) or "none"
            raise ValueError(f"{text!r} is not a unit of {short_name(quantity)}, which has {known}")
        units[quantity] = unit
    return units
