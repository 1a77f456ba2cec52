"""Why a channel is not `ok`, and what to do about it. The card and `status` only show this."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypedDict

from estimator import Event
from estimator.measurands import MEASURANDS, THICKNESS
from hil.core.caveats import in_the_gauges_words, made_up_readings
from hil.core.clock import bench_time
from hil.core.events import ENDED_BY
from hil.core.fields import field_by_role
from hil.core.watches import PLATING_RISK_V

Level = Literal["info", "warning", "error"]
Fields = Mapping[str, Any]

_BEGUN_BY = {ends: begins for begins, ends in ENDED_BY.items()}
_LASTING = {*_BEGUN_BY.values(), "no_expansion_data"}
# By the code of the event that says why. The first two stand only while they degrade the estimate.
_ADVICE = {
    "thermocouple_doubted": "Check that the thermocouple is fixed to the cell.",
    "gauge_mismatch": "Check the gauge's sign, its scale and the fixture.",
    "no_expansion_data": "Run swellbench calibrate on a log that has this gauge's readings.",
    "unexplained_swelling": "Look at the cell for gas, and at the fixture.",
    "outside_calibration": "To cover such conditions, give a log of them to swellbench calibrate.",
}
_DEGRADING = "thermocouple_doubted", "gauge_mismatch"
_LOWER_THE_CURRENT = "Lower the charging current, or warm the cell."


class Reason(NamedTuple):
    level: Level
    code: str
    text: str
    advice: str


class Explanation(TypedDict):
    """The gravest reason, and a line in `also` for each of the others."""

    level: Level | None
    code: str | None
    reason: str | None
    advice: str | None
    also: str | None


class Reasons:
    def __init__(self, description: Fields, lasting: Mapping[str, str] | None = None) -> None:
        self._description = description
        self.lasting = dict(lasting or {})
        """The message of each event whose condition has not ended. A restart must keep these."""
        self._silent: dict[str, str] = {}

    def hear(self, event: Event, time_s: float) -> None:
        role, _, why = event.message.partition(": ")
        if event.code in ("sensor_lost", "sensor_frozen"):
            self._silent[role] = why
        elif event.code == "sensor_back":
            self._silent.pop(role, None)
        elif event.code == "plating_seen":
            self.lasting[event.code] = f"lithium plating was seen at bench time {bench_time(time_s)}"
        elif event.code in _LASTING:
            self.lasting[event.code] = event.message
        elif event.code in _BEGUN_BY:
            self.lasting.pop(_BEGUN_BY[event.code], None)

    def explanation(self, control: Fields, latest: Fields) -> Explanation:
        """`latest` has the fields of the latest sample and estimate, or none."""
        reasons = [*_of_control(control)]
        if control.get("mode") in ("stopped", "ended"):  # the last readings no longer say how the cell is
            reasons += self._of_the_past(latest)
        else:
            reasons += self._of_the_present(latest)
        if not reasons:
            return Explanation(level=None, code=None, reason=None, advice=None, also=None)
        reasons.sort(key=lambda reason: ("error", "warning", "info").index(reason.level))
        measures = self._description.get("gauge_measures")
        first, *others = (_sentence(in_the_gauges_words(reason.text, measures)) for reason in reasons)
        level, code, _, advice = reasons[0]
        return Explanation(
            level=level, code=code, reason=first, advice=advice, also="\n".join(others) or None
        )

    def _of_the_present(self, latest: Fields) -> Iterator[Reason]:
        quality, anode_v = latest.get("quality"), latest.get("anode_potential_v")
        causes = [*self._of_instruments(latest)]
        for code, advice in _ADVICE.items():
            is_over = code in _DEGRADING and quality in ("ok", "converging")
            is_moot = code == "no_expansion_data" and not self._description.get("gauge")
            if code in self.lasting and not (is_over or is_moot):
                causes.append(Reason("warning", code, self.lasting[code], advice))
        if quality == "degraded" and {c.code for c in causes} <= {
            "unexplained_swelling",
            "outside_calibration",
        }:
            causes.insert(0, self._of_degraded(latest))
        yield from causes
        if quality != "mismatch" and latest.get("plated_ah"):
            yield Reason("error", "plating_seen", "lithium metal is seen on the anode", _LOWER_THE_CURRENT)
        else:
            if quality != "mismatch" and anode_v is not None and anode_v < PLATING_RISK_V:
                yield Reason("error", "plating_risk", "the anode is near plating", _LOWER_THE_CURRENT)
            yield from self._of_the_past(latest)
        if quality == "converging":
            advice = "Let it run while current flows."
            yield Reason("info", "converging", "the estimates have not settled yet", advice)

    def _of_the_past(self, latest: Fields) -> Iterator[Reason]:
        if latest.get("quality") == "mismatch":
            cause = self.lasting.get("mismatch", "the cause is among the events")
            what = (
                "the current's sign" if "sign is likely" in cause else "the cell file and the readings' units"
            )
            advice = f"Check {what}, and do not trust the estimates meanwhile."
            yield Reason("error", "mismatch", f"the model does not fit, because {cause}", advice)
        if seen := self.lasting.get("plating_seen"):
            yield Reason("warning", "plating_seen", seen, "Charge this cell more gently from now on.")
        if made_up := made_up_readings(self._description):
            yield Reason("warning", "simulated_readings", made_up, "Use this channel only for a rehearsal.")

    def _of_instruments(self, latest: Fields) -> Iterator[Reason]:
        measurand = MEASURANDS.get(self._description.get("gauge_measures") or "", THICKNESS)
        for role, field in field_by_role(measurand).items():
            is_missing = self._description.get(role) and latest.get(field, 0) is None
            if is_missing or role in self._silent:
                why = f": {self._silent[role]}" if role in self._silent else ""
                is_followed = role == "cycler" and self._description.get("period_s") is None
                yield Reason(
                    "error" if role == "cycler" else "warning",
                    f"{role}_silent",
                    f"there is no reading from the {role}{why}",
                    "Check the cycler's own software."
                    if is_followed
                    else f"Check the {role}, its power and its cable.",
                )

    def _of_degraded(self, latest: Fields) -> Reason:
        if latest.get("soc") is None:
            text, advice = (
                "there is no estimate for the latest sample",
                "Look for the cause among the events.",
            )
            return Reason("warning", "no_estimate", text, advice)
        if latest.get("temperature_c", 0) is None:
            text = "the channel has no thermocouple, so the cell's temperature is a guess"
            return Reason("warning", "no_thermocouple", text, "Add a thermocouple for closer estimates.")
        text = "the latest sample had an implausible reading, which was set aside"
        return Reason(
            "warning", "reading_set_aside", text, "If this goes on, check the wiring and the fixture."
        )


def _of_control(control: Fields) -> Iterator[Reason]:
    if control.get("output") == "unknown":
        yield Reason("error", "output_not_off", "the output may still be on", "Switch it off by hand.")
    if trip := control.get("trip"):
        advice = "Look at the cell, then start the channel with --arm."
        yield Reason("error", "trip", f"the channel has tripped: {trip}", advice)
    if control.get("fault") or control.get("mode") == "failed":
        advice = "Put that right, and start the channel again if it has stopped."
        yield Reason("error", "fault", control.get("fault") or "the channel has failed", advice)


def _sentence(text: str) -> str:
    """On one line. A first word that may be a name keeps its case."""
    text = " ".join(text.split()).removesuffix(".")
    return (text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text) + "."
