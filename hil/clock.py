"""Bench time, in seconds since the run began."""

import asyncio
import time


class SimulatedClock:
    """Stands still until it is moved on, which it allows no faster than `speed` times real time."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._now_s = 0.0
        self._began_s: float | None = None

    def now_s(self) -> float:
        return self._now_s

    async def sleep_until(self, time_s: float) -> None:
        if self._began_s is None:
            self._began_s = time.monotonic()
        await asyncio.sleep(self._began_s + time_s / self._speed - time.monotonic())
        self._now_s = time_s
