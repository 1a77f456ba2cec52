"""Bench time, in seconds since the run began."""

import asyncio
import math
import sys
import time
from collections.abc import Collection
from typing import Any, Protocol

_MOST_CATCH_UP_S = 1.0


class Clock(Protocol):
    waits_for_us: bool
    """Whether time stands still while we are busy."""

    def now_s(self) -> float: ...

    async def sleep_until(self, time_s: float) -> None: ...

    async def wait(self, tasks: Collection[asyncio.Task[Any]], until_s: float) -> None:
        """Until all are done, or it is that late."""


class SimulatedClock:
    """Stands still until it is moved on, which it allows no faster than `speed` times real time."""

    waits_for_us = True

    def __init__(self, speed: float, delay_s: float = 0.0) -> None:
        self.speed, self._delay_s = speed, delay_s if speed < math.inf else 0.0
        self._now_s = 0.0
        self._began_s: float | None = None

    def now_s(self) -> float:
        return self._now_s

    async def sleep_until(self, time_s: float) -> None:
        if self._began_s is None:
            self._began_s = time.monotonic() + self._delay_s
        wait_s = self._began_s + time_s / self.speed - time.monotonic()
        if self.speed > 1:  # time that was lost by waiting for others is not made up for
            self._began_s -= min(0.0, wait_s + _MOST_CATCH_UP_S)
        await asyncio.sleep(wait_s)
        self._now_s = time_s

    async def wait(self, tasks: Collection[asyncio.Task[Any]], until_s: float) -> None:
        for task in tasks:
            await task


class Beat:
    """Keeps channels in step, whenever each starts, so that they can share an instrument's scans."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._first_s: float | None = None

    def next_s(self, now_s: float) -> float:
        """One that has only just passed will do."""
        self._first_s = now_s if self._first_s is None else self._first_s
        return self._first_s + self._period_s * math.ceil((now_s - self._first_s) / self._period_s - 0.1)


class RealClock:
    """Starts at its first sleep. Setting the PC's clock does not move it, but a PC that sleeps does."""

    waits_for_us = False

    def __init__(self, beat: Beat | None = None) -> None:
        self._beat = beat
        self._began_s: float | None = None

    def now_s(self) -> float:
        return 0.0 if self._began_s is None else _uptime_s() - self._began_s

    async def sleep_until(self, time_s: float) -> None:
        if self._began_s is None:
            self._began_s = self._beat.next_s(_uptime_s()) if self._beat else _uptime_s()
        await asyncio.sleep(time_s - self.now_s())

    async def wait(self, tasks: Collection[asyncio.Task[Any]], until_s: float) -> None:
        if tasks:
            await asyncio.wait(tasks, timeout=max(0.0, until_s - self.now_s()))


def _uptime_s() -> float:
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)  # its monotonic clock stops during a suspend
    return time.monotonic()


def bench_time(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
