"""Numbers, as programs in any country write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from drivers.sentinels import OVERLOAD

_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_PLAIN = str.maketrans("−–", "--", " '\u2019=\"\0")


def number_in(text: str, decimal_mark: str = ".") -> float | None:
    text = unicodedata.normalize("NFKC", text).strip().translate(_PLAIN)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if _GROUPED[decimal_mark].fullmatch(text):
        text = text.replace("," if decimal_mark == "." else ".", "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if abs(value) < OVERLOAD else None


def decimal_mark_of(cells: Iterable[str]) -> str:
    """A value such as 1,234 says little, and counts only where nothing else does."""
    votes = Counter[str]()
    for cell in cells:
        if match := re.fullmatch(r"[-+−(]?([\d.,' ]*)([.,])(\d+)([eE][-+]?\d+)?\)?", cell.strip()):
            whole, mark, fraction, exponent = match.groups()
            vague = len(fraction) == 3 and not exponent and re.fullmatch(r"[1-9]\d{0,2}", whole)
            if mark not in whole:
                votes[mark] += 1 if vague else 1000
    return "," if votes[","] > votes["."] else "."
