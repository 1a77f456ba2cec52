"""LabVIEW's .lvm files keep their units and their start in the preamble. This moves both."""

from collections.abc import Iterator
from itertools import chain

from drivers.logs.text.numbers import number_in


def with_labviews_header(lines: Iterator[str]) -> Iterator[str]:
    """Line for line. Any other file is left as it is."""
    if not (first := next(lines, "")):
        return lines
    lines = chain([first], lines)
    return (
        _rewritten(lines, "\t" if "\t" in first or "," not in first else ",")
        if "LabVIEW Measurement" in first[:30]
        else lines
    )


def _rewritten(lines: Iterator[str], separator: str) -> Iterator[str]:
    said: dict[str, list[str]] = {}
    is_preamble, time_s = True, 0.0
    for line in lines:
        key, *cells = line.rstrip("\n").split(separator)
        if key == "X_Value":
            units = chain(said.get("Y_Unit_Label", ()), iter(str, None))
            names = ("" if name in ("Comment", "X_Value") else name for name in cells)
            headers = (
                f"{name} ({unit})" if name and unit else name
                for name, unit in zip(names, units, strict=False)
            )
            is_preamble = False
            yield separator.join(["Time (s)", *headers]) + "\n"
        elif is_preamble or key[:1].isalpha() or key.startswith("***"):
            is_preamble = is_preamble or key == "Channels"  # each segment may have a preamble of its own
            said[key] = cells
            has_start = key.startswith("***") and said.get("Date") and said.get("Time")
            yield (
                f"Start time: {said['Date'][0]} {said['Time'][0][:15].replace(',', '.')}\n"
                if has_start
                else line and "\n"
            )
        elif not key and any(cells) and (step_s := number_in("".join(said.get("Delta_X", ())[:1]))):
            yield f"{round(time_s * 1e9)}e-9{line}"  # it was saved with no column of time
            time_s += step_s
        else:
            yield line
