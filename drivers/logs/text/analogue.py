"""BioLogic logs its analogue inputs in volts, and says in the preamble what they measure.

This adds the column that EC-Lab itself would, and leaves the volts in their place.
"""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from drivers.gauge_units import FIELDS
from drivers.logs.text.header_words import resemblance
from drivers.logs.text.numbers import number_in
from drivers.logs.text.units import key_of, unit_named

FIRST_LINE = "EC-Lab ASCII FILE\n"
_END = r" : (\S+)(?: [^\s\d]\S*)? at (\S+) V"
_SETTING = re.compile(rf"(Analog IN \d) :\W*unit : ([^/:]*)/([^\s,;\"]+)\W*max{_END}\W*min{_END}")
_QUANTITIES = {"temperature": "temperature_c", **{str(word): field for word, field in FIELDS.items()}}
_HEADER = re.compile(r'(?=.*time/s).*?([\t,;])"?Analog IN \d/V')
_MOST_PREAMBLE_LINES = 1000
_LEAST_SPAN_V, _MOST_V = 1e-3, 20  # the inputs take ±10 V, and settings that were never made hold junk


class Input(NamedTuple):
    header: str
    volts_header: str
    per_v: float
    at_0_v: float


def setting_of(name: str, label: str, most: float, most_v: float, least: float, least_v: float) -> str:
    """As the preamble has it."""
    label = " ".join(label.split())
    return f"{name} :\n unit : {label}\n max : {most} at {most_v} V\n min : {least} at {least_v} V\n"


def inputs_in(preamble: list[str]) -> list[Input]:
    """Those whose settings name a sensor's quantity and a scale."""
    inputs = []
    for name, label, unit, *texts in _SETTING.findall(" ".join("".join(preamble).split())):
        most, most_v, least, least_v = map(_number, texts)
        quantity = next((word for word, field in _QUANTITIES.items() if unit_named(field, unit)), None)
        if not quantity or most is None or most_v is None or least is None or least_v is None:
            continue
        if max(abs(most_v), abs(least_v)) <= _MOST_V and abs(most_v - least_v) >= _LEAST_SPAN_V:
            per_v = (most - least) / (most_v - least_v)
            label = label.strip() if resemblance(label) else quantity.capitalize()
            if 1e-9 < abs(per_v) < 1e9:
                inputs.append(Input(f"{label}/{unit}", f"{name}/V", per_v, least - per_v * least_v))
    return inputs


def with_analogue_inputs(lines: Iterator[str]) -> Iterator[str]:
    """Line for line. Any other file is left as it is."""
    if not (first := next(lines, "")):
        return lines
    lines = chain([first], lines)
    return _extended(lines) if "-Lab ASCII FILE" in first[:30] else lines


def _extended(lines: Iterator[str]) -> Iterator[str]:
    preamble: list[str] = []
    for line in lines:
        if found := _HEADER.match(line):
            break
        yield line
        preamble += [line] * (len(preamble) < _MOST_PREAMBLE_LINES)
    else:
        return
    separator = found[1]
    headers = line.rstrip("\n " + separator).split(separator)
    keys = list(map(key_of, headers))
    added = {
        keys.index(key_of(one.volts_header)): one
        for one in inputs_in(preamble)
        if key_of(one.volts_header) in keys and key_of(one.header) not in keys
    }
    if not added:
        yield from chain([line], lines)
        return
    yield separator.join(headers + [one.header for one in added.values()]) + "\n"
    for line in lines:
        if len(cells := line.rstrip("\n").split(separator)) >= len(headers):
            cells[len(headers) : len(headers)] = [_scaled(cells[place], one) for place, one in added.items()]
            line = separator.join(cells) + "\n" * line.endswith("\n")
        yield line


def _number(text: str) -> float | None:
    return number_in(text.strip('"').replace(",", "."))


def _scaled(text: str, by: Input) -> str:
    """With no decimal mark, so that it suits the file's own."""
    volts = _number(text)
    return "" if volts is None else f"{round(1e9 * (by.at_0_v + by.per_v * volts))}e-9"
