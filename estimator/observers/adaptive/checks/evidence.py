"""What a check is shown, and what it answers."""

from typing import Literal, NamedTuple

from estimator.compiled import Record

# The codes of events, and what the observer acts on in silence.
Reported = Literal[
    "state_lost",
    "gauge_moved",
    "cell_swapped",
    "plating_seen",
    "plating_unconfirmed",
    "unexplained_swelling",
    "unexplained_swelling_over",
]
Silent = Literal["reading_set_aside", "gauge_drifted", "metal_suspected", "metal_gone"]
# The last two make a `mismatch` or a `gauge_mismatch`.
Cause = Reported | Silent | Literal["wrong_voltage", "wrong_gauge"]


class Finding(NamedTuple):
    cause: Cause
    message: str
    field: str = ""
    """Of the sample, if one reading is at fault."""
    leapt: bool = False
    """Whether it came at once, and was large. A model that goes wrong does so little by little."""
    since_s: float = 0.0
    size_um: float = 0.0


class Seen(NamedTuple):
    """A sample that the tracker has judged."""

    time_s: float
    voltage_v: float
    expansion_um: float
    tracker: Record
    scales: Record
    after_gap: bool


def rounded(value: float) -> str:
    """To three digits, with no exponent."""
    return f"{float(f'{value:.3g}'):.10g}"


def lasted(duration_s: float) -> str:
    if duration_s < 120:
        return f"{duration_s:.0f} seconds"
    return f"{duration_s / 60:.0f} minutes" if duration_s < 7200 else f"{duration_s / 3600:.0f} hours"
