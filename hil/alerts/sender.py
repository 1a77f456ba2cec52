"""Gathers events into messages, and sends them from threads that nothing else waits for."""

import logging
import math
import socket
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from estimator import Event
from hil.alerts.address import Address
from hil.config.alerts import AlertSettings
from hil.core.messages import Listener, Notice

_TOGETHER_S = 1.0  # one fault often raises several events, on several channels
_RETRY_S = (5.0, 300.0)
_FAREWELL_S = 15.0
_MOST_LINES = 40

_Key = tuple[str, str, str]  # the channel, the code and, of a sensor's event, the sensor


@dataclass
class _Pending:
    due_s: float
    line: str = ""
    count: int = 0


class Alerts(Listener):
    """A context manager. Its exit waits a short while for what is still to be sent."""

    def __init__(self, bench: str, settings: AlertSettings, addresses: Sequence[Address]) -> None:
        self._codes = set(settings.events) - {"alert_failed"}
        self.alarm: Callable[[Event], None] = lambda event: None
        """It is called from another thread."""
        self._senders = [
            _Sender(bench, address, settings.gather_s, lambda event: self.alarm(event))
            for address in addresses
        ]

    def on_notice(self, notice: Notice) -> None:
        if isinstance(event := notice.content, Event) and event.code in self._codes:
            sensor = event.message.partition(":")[0] if event.code.startswith("sensor_") else ""
            when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(notice.unix_time_s))
            for sender in self._senders:
                sender.add((notice.channel, event.code, sensor), f"{when} {notice.channel}: {event.message}")

    def __enter__(self) -> Self:
        for sender in self._senders:
            sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.alarm, give_up_s = lambda event: None, time.monotonic() + _FAREWELL_S
        for sender in self._senders:
            sender.close()
        for sender in self._senders:
            sender.join(give_up_s - time.monotonic())
            if sender.is_alive() or sender.has_failed:
                logging.getLogger(__name__).warning("the last alert did not reach %s", sender.address)


class _Sender(threading.Thread):
    """For one address, so that a dead service holds up no other."""

    def __init__(self, bench: str, address: Address, gather_s: float, alarm: Callable[[Event], None]) -> None:
        super().__init__(name="alerts", daemon=True)
        self._bench, self.address, self._gather_s, self._alarm = bench, address, gather_s, alarm
        self._changed = threading.Condition()
        self._pending: dict[_Key, _Pending] = {}
        self._sent_s: dict[_Key, float] = {}
        self._closing = self.has_failed = False

    def add(self, key: _Key, line: str) -> None:
        with self._changed:
            due_s = max(time.monotonic() + _TOGETHER_S, self._sent_s.get(key, -math.inf) + self._gather_s)
            pending = self._pending.setdefault(key, _Pending(due_s))
            pending.line, pending.count = line, pending.count + 1
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()

    def run(self) -> None:
        retry_s = _RETRY_S[0]
        while batch := self._next_batch():
            was_closing, had_failed = self._closing, self.has_failed
            self.has_failed = not self.address.send(*self._message(batch))
            if not self.has_failed:
                retry_s = _RETRY_S[0]
            elif was_closing:
                return
            else:
                if not had_failed:
                    self._alarm(Event("warning", "alert_failed", f"{self.address} takes no alert; trying on"))
                self._put_back(batch, time.monotonic() + retry_s)
                retry_s = min(2 * retry_s, _RETRY_S[1])

    def _next_batch(self) -> dict[_Key, _Pending]:
        """All that waits, once any of it is due. Empty at the end."""
        with self._changed:
            while not self._closing:
                due_s = min((pending.due_s for pending in self._pending.values()), default=None)
                if due_s is not None and due_s <= time.monotonic():
                    break
                self._changed.wait(None if due_s is None else due_s - time.monotonic())
            batch, self._pending = self._pending, {}
            self._sent_s |= dict.fromkeys(batch, time.monotonic())
            return batch

    def _put_back(self, batch: dict[_Key, _Pending], due_s: float) -> None:
        with self._changed:
            for key, unsent in batch.items():
                pending = self._pending.setdefault(key, _Pending(due_s, unsent.line))
                pending.due_s, pending.count = due_s, pending.count + unsent.count

    def _message(self, batch: dict[_Key, _Pending]) -> tuple[str, str]:
        lines = [p.line + f" (the latest of {p.count})" * (p.count > 1) for p in batch.values()]
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES} more"]
        return title_of(self._bench, ", ".join(dict.fromkeys(code for _, code, _ in batch))), "\n".join(lines)


def title_of(bench: str, subject: str) -> str:
    return f"swellbench {bench} on {socket.gethostname()}: {subject}"
