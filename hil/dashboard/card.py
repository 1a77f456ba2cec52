"""What is known of one channel now: its latest values, how fresh they are, and what is wrong."""

import time
from typing import Any

from estimator import Event
from hil.dashboard.history import History, Payload
from hil.mqtt.reasons import Reasons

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
        self._reasons = Reasons({})
        """For a bench of an older release, which publishes no reason."""
        self._heard_s: float | None = None
        self._delay_s, self._clock_offset_s = 0.0, _MOST_CLOCK_OFFSET_S

    def hear(self, kind: str, payload: Payload) -> None:
        if kind == "sample":
            self.seq = payload["seq"]
        if self._is_of_an_earlier_test(kind, payload):
            return
        if kind == "event":
            self.history.add_event(payload)
            self._reasons.hear(Event("info", payload["code"], payload["message"]), payload["time_s"] or 0)
            return
        if kind == "description" and payload != self.description:
            self._start(payload)
        elif kind == "health":
            self.history.add_health(payload)
        elif kind in ("sample", "estimate", "truth"):
            self.history.add(kind, payload)
            self._note_arrival(payload["unix_time_s"] or time.time())
        self._latest[kind] = payload

    @property
    def description(self) -> Payload:
        return self._latest.get("description", {})

    def summary(self) -> dict[str, Any]:
        known, retained = dict(self._latest), self._latest.get("latest")
        age_s = None if self._heard_s is None else time.monotonic() - self._heard_s + self._delay_s
        if known.pop("latest", None) and retained and not self._is_of_an_earlier_test("latest", retained):
            known = dict.fromkeys(("sample", "estimate", "health"), retained) | known
            age_s = max(0, time.time() - (retained["unix_time_s"] or 0)) if age_s is None else age_s
        control, latest = known.get("control", {}), known.get("sample", {}) | known.get("estimate", {})
        if any(known.get(kind, {}).get("quality") == "mismatch" for kind in ("estimate", "health")):
            known["health"], latest["quality"] = {"withheld": True}, "mismatch"
        reason = known.get("reason") or self._reasons.explanation(control, latest)
        period_s = self.description.get("period_s")
        is_old = age_s is None or age_s > max(_STALE_AFTER_S, _STALE_AFTER_PERIODS * (period_s or 0))
        # A followed log has no period, so only the service can tell when its next row is overdue.
        follows = "reason" in known and period_s is None and control.get("mode") == "monitoring"
        waits = is_old and follows and reason["code"] != "cycler_silent"
        idle = is_old and control.get("mode") in ("stopped", "ended")
        summary = {**known, "reason": reason, "stale": is_old and not waits, "idle": idle, "age_s": age_s}
        if self.description:
            first = self.description.get("metadata", [])[:_METADATA_ON_A_CARD]
            summary["description"] = self.description | {"metadata": [list(map(_short, p)) for p in first]}
        return summary | {"waits": waits}

    def _start(self, description: Payload) -> None:
        is_another_test = _test_of(description) != _test_of(self.description)
        self._reasons = Reasons(description, None if is_another_test else self._reasons.lasting)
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
        if kind in ("description", "control", "reason") or made_s >= (description.get("unix_time_s") or 0):
            return False
        if kind in ("health", "latest") and made_s < (description["run_unix_time_s"] or 0):
            return made_s != self._latest.get("sample", {}).get("unix_time_s")
        if kind == "health":  # it has no number, but comes with its sample
            has_sample = made_s == self._latest.get("sample", {}).get("unix_time_s")
            return bool(description.get("first_seq")) and not has_sample
        name = "event_seq" if kind == "event" else "seq"
        return (payload[name] or 0) < (description.get(f"first_{name}") or 0)

    def _note_arrival(self, read_s: float) -> None:
        """The shortest recent delay is put down to the two PCs' clocks. What is beyond it is real."""
        now_s, delay_s = time.monotonic(), time.time() - read_s
        crept_s = self._clock_offset_s + _CLOCK_CREEP * (now_s - (self._heard_s or now_s))
        if delay_s > -_MOST_CLOCK_OFFSET_S:
            self._clock_offset_s = min(delay_s, crept_s, _MOST_CLOCK_OFFSET_S)
        self._heard_s, self._delay_s = now_s, max(0.0, delay_s - self._clock_offset_s)


def _test_of(description: Payload) -> tuple[float | None, float]:
    return description.get("run_unix_time_s"), description.get("test") or 1


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_ON_A_CARD else f"{text[: _LONGEST_ON_A_CARD - 1]}…"
