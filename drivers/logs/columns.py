"""Which column of a log holds which quantity, and in what unit."""

import re
from dataclasses import dataclass

# For each quantity, the headers that can hold it, best first, with the factor to our unit.
_HEADERS: dict[str, dict[str, float]] = {
    "time_s": {"Test Time / s": 1, "test_time_second": 1, "Time [s]": 1},
    "current_a": {"Current / A": 1, "current_ampere": 1, "Current [mA]": 1e-3, "I/mA": 1e-3},
    "voltage_v": {"Voltage / V": 1, "voltage_volt": 1, "Ecell/V": 1, "Ewe/V": 1},
    "temperature_c": {
        "Surface Temperature / degC": 1,
        "surface_temperature_celsius": 1,
        "Surface Temperature T1 / degC": 1,
        "Temperature T1 / degC": 1,
        "temperature_t1_celsius": 1,
        "Temperature [C]": 1,
        "Temperature/°C": 1,
        "Ambient Temperature / degC": 1,
        "ambient_temperature_celsius": 1,
    },
    "expansion_um": {"Expansion / um": 1, "Expansion [mu m]": 1},
}
QUANTITIES = tuple(_HEADERS)
REQUIRED = QUANTITIES[:3]


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    factor: float


def usual_header(quantity: str) -> str:
    return next(iter(_HEADERS[quantity]))


def find_columns(headers: list[str]) -> dict[str, list[Column]]:
    """For each quantity that is there, the columns under its best header. More than one is a conflict."""
    keys = [_key(header) for header in headers]
    found = {}
    for quantity, known in _HEADERS.items():
        for header, factor in known.items():
            if columns := [
                Column(i, headers[i].strip(), factor) for i, key in enumerate(keys) if key == _key(header)
            ]:
                found[quantity] = columns
                break
    return found


def _key(header: str) -> str:
    """The same for every way to space, bracket and capitalise a header."""
    return re.sub(r"[\W_]", "", header.casefold().replace("μ", "u").replace("°", "deg"))
