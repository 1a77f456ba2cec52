"""What a check is shown, and what it answers."""

from typing import Literal, NamedTuple

from estimator.compiled import Record

# The first four are events' codes. The others last, and make a `mismatch` or a `gauge_mismatch`.
Cause = Literal[
    "reading_set_aside", "state_lost", "gauge_moved", "cell_swapped", "wrong_voltage", "wrong_gauge"
]


class Finding(NamedTuple):
    cause: Cause
    message: str
    field: str = ""
    """Of the sample, if one reading is at fault."""
    leapt: bool = False
    """Whether it came at once, and was large. A model that goes wrong does so little by little."""


class Seen(NamedTuple):
    """A sample that the tracker has judged."""

    time_s: float
    voltage_v: float
    expansion_um: float
    tracker: Record
    scales: Record
    after_gap: bool
