"""What is known of one channel now: its latest values, how fresh they are, and what is wrong."""

import time
from typing import Any

from estimator.measurands import MEASURANDS, THICKNESS
from hil.control.charge_limit import PLATING_RISK_V
from hil.core.caveats import made_up_readings, remedy
from hil.core.clock import bench_time
from hil.core.fields import field_by_role
from hil.dashboard.history import History, Payload

_STALE_AFTER_S = 5.0
_STALE_AFTER_PERIODS = 3
_MOST_CLOCK_OFFSET_S = 120.0
_CLOCK_CREEP = 0.02  # so that a clock that is set does not mark the data stale for ever
_METADATA_ON_A_CARD, _LONGEST_ON_A_CARD = 3, 40


class ChannelView:
    """It shows the test that the latest description is of, and no earlier one."""

    def __init__(self) -> None:
        self.history = History()
        self.seq: int | None = None
        """Of the latest sample that has arrived, whichever test it is of."""
        self._latest: dict[str, Payload] = {}
        self._heard_s: float | None = None
        self._delay_s, self._clock_offset_s = 0.0, _MOST_CLOCK_OFFSET_S

    def hear(self, kind: str, payload: Payload) -> None:
        if kind == "sample":
            self.seq = payload["seq"]
        if self._is_of_an_earlier_test(kind, payload):
            return
        if kind == "event":
            self.history.add_event(payload)
            return
        if kind == "description" and payload != self.description:
            self._start(payload)
        elif kind == "health":
            self.history.add_health(payload)
        elif "seq" in payload:
            self.history.add(kind, payload)
            self._note_arrival(payload["unix_time_s"] or time.time())
        self._latest[kind] = payload

    @property
    def description(self) -> Payload:
        return self._latest.get("description", {})

    def summary(self) -> dict[str, Any]:
        age_s = None if self._heard_s is None else time.monotonic() - self._heard_s + self._delay_s
        period_s = self.description.get("period_s") or 0
        stale = age_s is None or age_s > max(_STALE_AFTER_S, _STALE_AFTER_PERIODS * period_s)
        withheld = {"health": {"withheld": True}} if self._mismatched() else {}
        idle = stale and self._latest.get("control", {}).get("mode") in ("stopped", "ended")
        summary = {**self._latest, **withheld, "stale": stale, "idle": idle, "age_s": age_s}
        if self.description:
            first = self.description["metadata"][:_METADATA_ON_A_CARD]
            summary["description"] = self.description | {"metadata": [list(map(_short, p)) for p in first]}
        return summary | {"alarms": self._alarms(idle=idle)}

    def _start(self, description: Payload) -> None:
        is_another_test = (description["test"] or 1) != (self.description.get("test") or 1)
        self._latest["description"] = description
        self._latest.pop("truth", None)
        if is_another_test:
            self.history, self._heard_s = History(), None
            _, _, health = (self._latest.pop(kind, None) for kind in ("sample", "estimate", "health"))
            if health:  # a broker may hand it over before the description that it belongs to
                self.hear("health", health)
        self.history.note_start(description)

    def _is_of_an_earlier_test(self, kind: str, payload: Payload) -> bool:
        """A description goes ahead of any backlog, and the last cell's health is still retained."""
        description, made_s = self.description, payload["unix_time_s"] or 0
        if kind in ("description", "control") or made_s >= (description.get("unix_time_s") or 0):
            return False
        if kind == "health":  # it has no number, but comes with its sample
            has_sample = made_s == self._latest.get("sample", {}).get("unix_time_s")
            return bool(description.get("first_seq")) and not has_sample
        name = "event_seq" if kind == "event" else "seq"
        return (payload[name] or 0) < (description.get(f"first_{name}") or 0)

    def _mismatched(self) -> bool:
        """Health counts too, because it is retained and estimates are not."""
        return any(self._latest.get(kind, {}).get("quality") == "mismatch" for kind in ("estimate", "health"))

    def _note_arrival(self, read_s: float) -> None:
        """The shortest recent delay is put down to the two PCs' clocks. What is beyond it is real."""
        now_s, delay_s = time.monotonic(), time.time() - read_s
        crept_s = self._clock_offset_s + _CLOCK_CREEP * (now_s - (self._heard_s or now_s))
        if delay_s > -_MOST_CLOCK_OFFSET_S:
            self._clock_offset_s = min(delay_s, crept_s, _MOST_CLOCK_OFFSET_S)
        self._heard_s, self._delay_s = now_s, max(0.0, delay_s - self._clock_offset_s)

    def _alarms(self, *, idle: bool) -> list[dict[str, str]]:
        description, sample, estimate, control = (
            self._latest.get(kind, {}) for kind in ("description", "sample", "estimate", "control")
        )
        if idle:  # the last readings no longer say how the cell is
            sample = estimate = {}
        errors, warnings = [control["fault"]] if control.get("fault") else [], []
        if control.get("output") == "unknown":
            errors.insert(0, "The output may still be on")
        if control.get("trip"):
            errors.append(f"Tripped: {control['trip']}")
        if control.get("mode") == "failed" and not errors:
            errors.append("The channel has failed")
        if self._mismatched():
            advice = remedy(description.get("cell", ""))
            errors.append(f"The model does not fit: do not trust the estimates. {advice}")
        elif estimate.get("plated_ah"):
            errors.append("Lithium metal is seen on the anode")
        elif (anode_v := estimate.get("anode_potential_v")) is not None and anode_v < PLATING_RISK_V:
            errors.append("The anode is near plating")
        if (plated_s := self.history.plated_s()) is not None and not estimate.get("plated_ah"):
            warnings.append(f"Lithium plating was seen at bench time {bench_time(plated_s)}")
        if made_up := made_up_readings(description):
            warnings.append(made_up)
        for role, field in field_by_role(
            MEASURANDS.get(description.get("gauge_measures", ""), THICKNESS)
        ).items():
            if sample and description.get(role) and sample[field] is None:
                warnings.append(f"No reading from the {role}")
        warnings += [condition.alarm for condition in self.history.conditions()]
        levels = {"error": errors, "warning": warnings}
        return [{"level": level, "text": text} for level, texts in levels.items() for text in texts]


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_ON_A_CARD else f"{text[: _LONGEST_ON_A_CARD - 1]}…"
