"""A bench's `status` topic, and what it means when somebody else writes there."""

import json
import socket
from importlib.metadata import version

from hil.mqtt.client import new_identifier
from hil.mqtt.encoding import message

_MOST_TWINS = 100


class Status:
    def __init__(self) -> None:
        self.instance = new_identifier()
        who = {"version": version("swellbench"), "host": socket.gethostname(), "instance": self.instance}
        self.online, self.offline = (
            message("status", {"state": state, **who}, retain=True) for state in ("online", "offline")
        )
        self._twins: set[str] = set()

    def hear(self, payload: bytes) -> tuple[bool, str | None]:
        """Whether we must say `online` again, and the host of a twin that we did not know.

        An `offline` is an old will, or a twin's end. A twin is answered once, so that it notices us too.
        """
        try:
            heard = json.loads(payload)
            state, instance, host = heard["state"], str(heard.get("instance")), str(heard.get("host"))
        except (ValueError, LookupError, TypeError, RecursionError):
            return False, None
        is_news = instance != self.instance and instance not in self._twins and len(self._twins) < _MOST_TWINS
        if state == "online" and is_news:
            self._twins.add(instance)
            return True, host[:100]
        return state == "offline", None
