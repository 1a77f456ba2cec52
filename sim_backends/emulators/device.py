"""What an emulated instrument is, apart from the wire that it is on."""

import re
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import ClassVar, Literal

from sim_backends.probes import Probes, gauge_reading

Fault = Literal["silence", "late", "garbage", "split", "drop", "open", "stuck"]
Table = dict[str, str | float | bool]
_SCALES = {"thickness": ("um_per_v", 100.0), "force": ("n_per_v", 500.0), "pressure": ("pa_per_v", 50_000.0)}


class Device(ABC):
    medium: ClassVar[Literal["tcp", "visa", "serial", "file"]]
    prints_every_s: float | None = None
    """If it speaks unasked. `answer` is then called with no request."""
    measures: str | None = None
    """What the gauge that is wired to it does, if there is one."""
    gauge_input: ClassVar[int | str]
    """Of a cycler that has inputs."""

    def __init__(self, probes: Probes) -> None:
        self.probes = probes
        self.fault: Fault | None = None
        """`late` holds one reply for `late_s`, and clears itself. The others last until cleared."""
        self.late_s = 3.0
        self.requests = deque[str](maxlen=10_000)
        self.on_request: Callable[[str], None] | None = None

    def request_length(self, received: bytes) -> int:
        """Of the first whole request, or 0."""
        end = re.search(rb"\r\n?|\n", received)
        return end.end() if end else 0

    @abstractmethod
    def answer(self, request: bytes) -> bytes:
        """Empty for no reply."""

    @abstractmethod
    def settings(self, role: str) -> Table:
        """The config keys that reach it in this role, besides its driver and address."""

    def connected(self) -> None:  # noqa: B027
        """A client has come."""

    def heard(self, request: str) -> None:
        self.requests.append(request)
        if self.on_request:
            self.on_request(request)

    def gauge_v(self) -> float:
        """The gauge's analogue output."""
        return gauge_reading(self.probes, self.measures) / _SCALES[self.measures][1] if self.measures else 0.0

    def gauge_scale(self) -> Table:
        return dict([_SCALES[self.measures or "thickness"]])

    @property
    def sensor_open(self) -> bool:
        return self.fault == "open"


class PoweredDevice(Device):
    """A cycler. It starts in the middle of a test of its own."""

    output_on = True

    def switch_off(self) -> None:
        if self.fault != "stuck":
            self.output_on = False
            self.probes.drive(0.0, 0.0, 0.0)
