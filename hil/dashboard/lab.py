"""Every bench that has been heard, sorted out by topic."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from hil.config.mqtt import USUAL_PREFIX
from hil.dashboard.card import ChannelView
from hil.dashboard.history import Payload
from hil.dashboard.payloads import MODELS, parsed

_MOST_BENCHES, _MOST_CHANNELS = 256, 1024
_LONGEST_TOPIC = 1000


@dataclass
class _Bench:
    status: Payload = field(default_factory=dict)
    channels: dict[str, ChannelView] = field(default_factory=lambda: defaultdict(ChannelView))

    def cards(self) -> list[Payload]:
        """A broker also retains the channels of earlier starts, which this one may not have."""
        cards = [{"name": name, **view.summary()} for name, view in _in_order(self.channels)]
        ours = None, self.status.get("instance")
        own = [card for card in cards if card.get("description", {}).get("instance") in ours]
        return own or [card for card in cards if self.status.get("state") != "online" or not card["stale"]]


class Lab:
    def __init__(self, broker: str) -> None:
        self.benches: dict[str, _Bench] = {}
        """By the root of their topics."""
        self.problem: str | None = "connecting to the broker"
        self._broker, self._ignored, self._full = broker, 0, False

    def hear(self, topic: str, payload: bytes) -> None:
        root, _, kind = topic.rpartition("/")
        root, _, name = (root, "", "status") if kind == "status" else root.rpartition("/")
        if kind not in MODELS or not (name and "/" in root) or len(topic) > _LONGEST_TOPIC:
            return
        bench = self.benches.get(root) or _Bench()
        if not payload:  # it clears what was retained
            if kind == "status" and bench.status.get("state") == "offline":
                del self.benches[root]
        elif (fields := parsed(kind, payload)) is None:
            self._ignored += 1
        elif self._has_room(root, None if kind == "status" else name):
            self.benches[root] = bench
            if kind == "status":
                bench.status = fields
            else:
                bench.channels[name].hear(kind, fields)

    def overview(self) -> dict[str, Any]:
        benches = [
            {
                "root": root,
                "name": root.removeprefix(f"{USUAL_PREFIX}/"),
                **bench.status,
                "channels": bench.cards(),
            }
            for root, bench in _in_order(self.benches)
        ]
        return {
            "broker": self._broker,
            "problem": self.problem,
            "ignored": self._ignored,
            "full": self._full,
            "benches": benches,
        }

    def _has_room(self, root: str, channel: str | None) -> bool:
        if root in self.benches and (channel is None or channel in self.benches[root].channels):
            return True
        room = root in self.benches or len(self.benches) < _MOST_BENCHES
        if channel is not None:
            room &= sum(len(bench.channels) for bench in self.benches.values()) < _MOST_CHANNELS
        self._full |= not room
        return room


def _in_order(named: dict[str, Any]) -> list[tuple[str, Any]]:
    """With cell2 before cell10."""
    return sorted(named.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(12), item[0].lower()))
