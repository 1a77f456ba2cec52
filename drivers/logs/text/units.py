"""The units that logs use, however they are spelled."""

import re
import unicodedata

from drivers.gauge_units import FIELDS, UNITS

_GAUGE_SPELLINGS = {
    "um": "mum micron microns micrometer micrometre micrometers micrometres",
    "mm": "millimeter millimetre millimeters millimetres",
    "nm": "nanometer nanometre",
    "m": "meter metre",
    "in": "inch inches",
    "N": "newton newtons",
    "kN": "kilonewton",
    "kgf": "kg",
    "lbf": "lb lbs",
    "Pa": "pascal",
    "kPa": "kilopascal",
    "MPa": "megapascal",
}
# For each quantity and unit: the factor to our unit, and other spellings.
_UNITS: dict[str, dict[str, tuple[float, str]]] = {
    "time_s": {
        "s": (1, "sec secs second seconds ssxxx"),
        "ms": (1e-3, "msec millisecond milliseconds"),
        "us": (1e-6, "microsecond microseconds"),
        "min": (60, "mins minute minutes decimalminutes"),
        "h": (3600, "hr hrs hour hours decimalhours"),
        "d": (86400, "day days"),
    },
    "current_a": {
        "A": (1, "amp amps ampere amperes"),
        "mA": (1e-3, "milliamp milliamps milliampere"),
        "uA": (1e-6, "microamp microamps microampere"),
    },
    "voltage_v": {"V": (1, "volt volts"), "mV": (1e-3, "millivolt millivolts")},
    "temperature_c": {
        "C": (1, "degc oc celsius degreec degreesc degreecelsius degreescelsius gradc"),
        "K": (1, "kelvin"),
        "F": (5 / 9, "degf fahrenheit"),
    },
    **{
        FIELDS[measures]: {unit: (size, _GAUGE_SPELLINGS.get(unit, "")) for unit, size in units.items()}
        for measures, units in UNITS.items()
    },
    "charge_ah": {"Ah": (1, "amperehour amphour"), "mAh": (1e-3, "")},
}
_UNITS["anode_v"], _UNITS["step_time_s"] = _UNITS["voltage_v"], _UNITS["time_s"]
ZERO_C = {"K": -273.15, "F": -160 / 9}
_CLOCK_FORMATS: tuple[str, ...] = (
    "hms",
    "hhmmss",
    "hmins",
    "hminsms",
    "hmsms",
    "hhmmssxxx",
    "hhmmssms",
    "dhhmmss",
)
_CLOCK_FORMATS += ("hoursinhhmmssxxx", "hoursinhhmmss")


def key_of(text: str) -> str:
    """The same for every way to space, bracket, capitalise and garble a header."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("â", "")
    # Whatever a wrong code page has made of µ, it must not vanish and leave A or m.
    text = re.sub(r"[^\0->@-\x7f]+(?=(?:a|ah|m|s)\b)", "u", text)
    return re.sub(r"[^a-z0-9\u4e00-\u9fff]", "", text)


def unit_names(quantity: str) -> list[str]:
    return list(_UNITS.get(quantity, ()))


def spellings(quantity: str) -> dict[str, str | None]:
    """By key, each unit of a quantity. None is for what stands in a unit's place and is no unit."""
    known: dict[str, str | None] = {"": None}
    if quantity in ("time_s", "step_time_s"):
        known |= dict.fromkeys(_CLOCK_FORMATS)
    if quantity == "step":
        known["1"] = None  # BDF's unit for a count
    if quantity == "date":
        known |= dict.fromkeys(("s", "ms", "second", "utc", "local"))
    for unit, (_, others) in _UNITS.get(quantity, {}).items():
        known |= dict.fromkeys((unit.lower(), *others.split()), unit)
    return known


def unit_named(quantity: str, text: str) -> str | None:
    return spellings(quantity).get(key_of(text))


def is_unit(text: str) -> bool:
    others = ("", "w", "wh", "ohm", "bits", "n")
    bracketed = text.strip().startswith(("[", "("))
    return bracketed or key_of(text) in others or any(unit_named(quantity, text) for quantity in _UNITS)


def factor_of(quantity: str, unit: str | None) -> float:
    return _UNITS[quantity][unit][0] if unit in _UNITS.get(quantity, {}) else 1


def unit_near(quantity: str, factor: float) -> str | None:
    """The unit with about this factor."""
    return next((u for u in unit_names(quantity) if 0.7 < factor / factor_of(quantity, u) < 1.4), None)


def unit_in(header: str, quantity: str) -> str | None:
    """The unit that a header ends in, perhaps before the number of its input."""
    header = re.sub(r"(?<=[)\]])[ _#-]*\d+\s*$", "", header)
    ending = re.search(r"[(\[{/#_ ,]([^(\[{/#_,]+?)[)\]} ]*$", header)
    return (
        unit_named(quantity, ending[1]) or unit_named(quantity, ending[1].split(" ")[-1]) if ending else None
    )
