"""What is known of one channel now: its latest values, how fresh they are, and what is wrong."""

import time
from typing import Any

from hil.control.charge_limit import PLATING_RISK_V
from hil.dashboard.history import History, Payload

_STALE_AFTER_S = 5.0
_STALE_AFTER_PERIODS = 3
_GAP_PERIODS = 5
_MOST_DELAY_S = 120.0  # which leaves room for two PCs' clocks to differ
_READINGS = {"cycler": "voltage_v", "gauge": "expansion_um", "thermocouple": "temperature_c"}
# These stand until the bench starts again, or until the event that ends them.
_LASTING = {"recording_failed", "bench_name_clash", "observer_failed", "channel_failed", "control_failed"}
_ENDS = {"recording_back": "recording_failed"}


class ChannelView:
    def __init__(self) -> None:
        self.history = History()
        self._latest: dict[str, Payload] = {}
        self._lasting: dict[str, str] = {}
        self._heard_s: float | None = None
        self._delay_s = 0.0

    def hear(self, kind: str, payload: Payload) -> None:
        if kind == "event":
            self.history.add_event(payload)
            self._lasting.pop(_ENDS.get(payload["code"], ""), None)
            if payload["code"] in _LASTING:
                self._lasting[payload["code"]] = payload["message"]
            return
        if kind == "description" and payload != self._latest.get(kind):
            self._lasting.clear()
            self._latest.pop("truth", None)
            if payload["period_s"]:
                self.history.gap_s = _GAP_PERIODS * abs(payload["period_s"])
        elif kind == "health":
            self.history.add_health(payload)
        elif "seq" in payload:
            self.history.add(kind, payload)
            self._heard_s, self._delay_s = (
                time.monotonic(),
                time.time() - (payload["unix_time_s"] or time.time()),
            )
        self._latest[kind] = payload

    def summary(self) -> dict[str, Any]:
        age_s = None if self._heard_s is None else time.monotonic() - self._heard_s
        period_s = self._latest.get("description", {}).get("period_s") or 0
        stale = age_s is None or age_s > max(_STALE_AFTER_S, _STALE_AFTER_PERIODS * period_s)
        if not stale and self._delay_s > _MOST_DELAY_S:
            stale, age_s = True, self._delay_s
        return {**self._latest, "stale": stale, "age_s": age_s, "alarms": self._alarms()}

    def _alarms(self) -> list[dict[str, str]]:
        description, sample, estimate, control = (
            self._latest.get(kind, {}) for kind in ("description", "sample", "estimate", "control")
        )
        errors, warnings = list(self._lasting.values()), []
        if control.get("output") == "unknown":
            errors.insert(0, "The output may still be on")
        if control.get("trip"):
            errors.append(f"Tripped: {control['trip']}")
        if control.get("mode") == "failed" and not errors:
            errors.append("The channel has failed")
        if estimate.get("quality") == "mismatch":
            errors.append("The model does not fit: do not trust the estimates")
        elif (anode_v := estimate.get("anode_potential_v")) is not None and anode_v < PLATING_RISK_V:
            errors.append("The anode is near plating")
        for role, field in _READINGS.items():
            if sample and description.get(role) and sample[field] is None:
                warnings.append(f"No reading from the {role}")
        levels = {"error": errors, "warning": warnings}
        return [{"level": level, "text": text} for level, texts in levels.items() for text in texts]
