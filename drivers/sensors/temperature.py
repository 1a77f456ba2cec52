"""Temperatures as instruments report them."""

from drivers.interfaces import InstrumentError


def celsius(value: float, unit: str) -> float:
    match unit.strip().lstrip("°").upper():
        case "C":
            return value
        case "F":
            return (value - 32) / 1.8
        case "K":
            return value - 273.15
    raise InstrumentError(f"its input reads in {unit[:20]!a}, which is no temperature; choose another input")
