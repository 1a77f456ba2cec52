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


class ChannelView:
    def __init__(self) -> None:
        self.history = History()
        self._latest: dict[str, Payload] = {}
        self._heard_s: float | None = None
        self._delay_s, self._clock_offset_s = 0.0, _MOST_CLOCK_OFFSET_S

    def hear(self, kind: str, payload: Payload) -> None:
        if kind == "event":
            self.history.add_event(payload)
            return
        if kind == "description" and payload != self._latest.get(kind):
            self._latest.pop("truth", None)
            self.history.note_start(payload)
        elif kind == "health":
            self.history.add_health(payload)
        elif "seq" in payload:
            self.history.add(kind, payload)
            self._note_arrival(payload["unix_time_s"] or time.time())
        self._latest[kind] = payload

    @property
    def seq(self) -> int | None:
        return self._latest.get("sample", {}).get("seq")

    def summary(self) -> dict[str, Any]:
        age_s = None if self._heard_s is None else time.monotonic() - self._heard_s + self._delay_s
        period_s = self._latest.get("description", {}).get("period_s") or 0
        stale = age_s is None or age_s > max(_STALE_AFTER_S, _STALE_AFTER_PERIODS * period_s)
        withheld = {"health": {"withheld": True}} if self._mismatched() else {}
        return {**self._latest, **withheld, "stale": stale, "age_s": age_s, "alarms": self._alarms()}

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

    def _alarms(self) -> list[dict[str, str]]:
        description, sample, estimate, control = (
            self._latest.get(kind, {}) for kind in ("description", "sample", "estimate", "control")
        )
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
