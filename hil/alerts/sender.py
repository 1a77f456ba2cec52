"""Gathers events into messages, and sends them from threads that nothing else waits for."""

import logging
import math
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

from estimator import Event
from hil.alerts.address import Address
from hil.alerts.message import Key, Line, Message, messages_of
from hil.config.alerts import AlertSettings
from hil.core.messages import Listener, Notice

_TOGETHER_S = 1.0  # one fault often raises several events, on several channels
_RETRY_S = (2.0, 300.0)
# Few, because each try may be one more copy, and far apart, because the network may be down instead.
_RETRIES_IN_DOUBT_S = (5.0, 60.0, 600.0, 3600.0, 12 * 3600.0)
_FAREWELL_S = 30.0
_FAREWELL_RETRY_S = 5.0
_SILENT_WAIT_S = 1.0

_log = logging.getLogger(__name__)


class Alerts(Listener):
    """A context manager. Its exit keeps trying what is unsent for a short while, or until Ctrl-C."""

    def __init__(self, bench: str, settings: AlertSettings, addresses: Sequence[Address]) -> None:
        self._codes = set(settings.events) - {"alert_failed"}
        self.alarm: Callable[[Event], None] = lambda event: None
        """It is called from another thread."""
        self._senders = [
            _Sender(bench, address, settings.gather_s, lambda event: self.alarm(event))
            for address in addresses
        ]

    def on_notice(self, notice: Notice) -> None:
        if notice.is_history or not isinstance(event := notice.content, Event):
            return
        if event.code == "trip_cleared":
            for sender in self._senders:
                sender.forget(notice.channel)
        if event.code in self._codes:
            sensor = event.message.partition(":")[0] if event.code.startswith("sensor_") else ""
            when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(notice.unix_time_s))
            for sender in self._senders:
                line = Line(f"{when} {notice.channel}: {event.message}", event.level == "error")
                sender.add((notice.channel, event.code, sensor), line)

    def __enter__(self) -> Self:
        for sender in self._senders:
            sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.alarm = lambda event: _log.warning("%s", event.message)
        with suppress(KeyboardInterrupt):  # it ends only the wait, and so does not hide why the run ended
            for sender in self._senders:
                sender.close()
            if not self._end_within(_SILENT_WAIT_S):
                _log.warning("trying for up to %g s to send the last alerts; Ctrl-C gives up", _FAREWELL_S)
                self._end_within(_FAREWELL_S - _SILENT_WAIT_S)
        for sender in self._senders:
            sender.give_up()

    def _end_within(self, duration_s: float) -> bool:
        end_s = time.monotonic() + duration_s
        while any(sender.is_alive() for sender in self._senders):
            if time.monotonic() > end_s:
                return False
            time.sleep(0.02)  # on Windows, Ctrl-C does not interrupt a join
        return True


class _Sender(threading.Thread):
    """For one address, so that a dead service holds up no other."""

    def __init__(self, bench: str, address: Address, gather_s: float, alarm: Callable[[Event], None]) -> None:
        super().__init__(name="alerts", daemon=True)
        self._bench, self._address, self._gather_s, self._alarm = bench, address, gather_s, alarm
        self._changed = threading.Condition()
        self._gathered: dict[Key, Line] = {}
        self._gathered_due_s = math.inf
        self._unsent: list[Message] = []  # each is retried apart, so that a refused one holds up no other
        self._sent_s: dict[Key, float] = {}
        self._closing = False

    def add(self, key: Key, line: Line) -> None:
        with self._changed:
            due_s = max(time.monotonic() + _TOGETHER_S, self._sent_s.get(key, -math.inf) + self._gather_s)
            line.count += self._gathered[key].count if key in self._gathered else 0
            self._gathered[key], self._gathered_due_s = line, min(due_s, self._gathered_due_s)
            self._changed.notify()

    def forget(self, channel: str) -> None:
        """A person has dealt with it, so its next event is no repeat."""
        with self._changed:
            self._sent_s = {key: sent_s for key, sent_s in self._sent_s.items() if key[0] != channel}

    def close(self) -> None:
        with self._changed:
            self._closing = True
            for message in self._unsent:
                message.due_s = 0.0
            self._changed.notify()

    def give_up(self) -> None:
        with self._changed:
            lost = Message({key: line for each in self._unsent for key, line in each.lines.items()})
            lost.lines |= self._gathered
            self._unsent, self._gathered = [], {}
            self._changed.notify()
        if lost.lines:
            self._tell_of_loss(lost)

    def run(self) -> None:
        was_taken = True
        while message := self._next_message():
            title, body = title_of(self._bench, message.subject), message.body(self._address.room)
            is_taken = self._address.send(title, body)
            if is_taken or not self._put_off(message):
                with self._changed:
                    self._unsent = [each for each in self._unsent if each is not message]
                if not is_taken:
                    self._tell_of_loss(message)
            elif was_taken and message.failures == 1:
                self._alarm(Event("warning", "alert_failed", f"{self._address} takes no alert; trying on"))
            was_taken = is_taken

    def _next_message(self) -> Message | None:
        """Of those that are due, the one that has failed least. None at the end."""
        with self._changed:
            while True:
                now_s = time.monotonic()
                if self._closing or self._gathered_due_s <= now_s:
                    self._queue_gathered(now_s)
                if due := [message for message in self._unsent if message.due_s <= now_s]:
                    return min(due, key=lambda message: message.failures)
                if self._closing and not self._unsent:
                    return None
                due_s = min([self._gathered_due_s, *(message.due_s for message in self._unsent)])
                self._changed.wait(None if due_s == math.inf else due_s - now_s)

    def _queue_gathered(self, now_s: float) -> None:
        lines, self._gathered, self._gathered_due_s = self._gathered, {}, math.inf
        # A repeat takes the place of its unsent forerunner, so that a long outage does not end in a flood.
        for message in self._unsent:
            for key in message.lines.keys() & lines.keys():
                lines[key].count += message.lines.pop(key).count
        self._unsent = [each for each in self._unsent if each.lines] + messages_of(lines, self._address.room)
        self._sent_s |= dict.fromkeys(lines, now_s)

    def _put_off(self, message: Message) -> bool:
        """Returns whether it is to be tried again."""
        wait_s = min(_RETRY_S[0] * 2 ** min(message.failures, 20), _RETRY_S[1])
        if self._address.may_have_arrived:
            if message.possible_copies == len(_RETRIES_IN_DOUBT_S):
                return False
            wait_s = _RETRIES_IN_DOUBT_S[message.possible_copies]
            message.possible_copies += 1
        with self._changed:
            message.failures += 1
            message.due_s = time.monotonic() + (min(wait_s, _FAREWELL_RETRY_S) if self._closing else wait_s)
        return True

    def _tell_of_loss(self, message: Message) -> None:
        text = f"gave up on an alert that {self._address} did not confirm: {message.subject}"
        self._alarm(Event("warning", "alert_failed", text))


def title_of(bench: str, subject: str) -> str:
    return f"swellbench {bench} on {socket.gethostname()}: {subject}"
