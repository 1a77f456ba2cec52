"""One instrument in one role: read at its own pace, and asked once a sample for what is recent enough."""

import asyncio
import math
from collections import deque
from contextlib import suppress
from statistics import median
from typing import Any

from drivers import Instrument, InstrumentError
from drivers.control import OutputOffError
from drivers.roles import SIMULATED, Role, RoleSettings
from estimator import Event
from hil.core.clock import Clock

_USUAL_MAX_AGE_S = 2.0
_READINGS_TO_BE_BACK = 3
_JITTER_S = 0.1
# Our drivers time out by themselves. This is for one that a user wrote, which might hang.
_LONGEST_READ_S = 4000.0


async def raw_and_corrected(instrument: Instrument[Any], settings: RoleSettings) -> tuple[Any, Any]:
    """Raises InstrumentError for whatever goes wrong, as a run must outlive any driver's mistakes."""
    try:
        if settings.driver == SIMULATED:
            raw = await instrument.read()
        else:
            async with asyncio.timeout(_LONGEST_READ_S):
                raw = await instrument.read()
        return raw, settings.corrected(raw)
    except InstrumentError:
        raise
    except Exception as error:
        raise InstrumentError(f"its driver failed with {type(error).__name__}: {error}") from error


class Sensor:
    def __init__(
        self, role: Role, instrument: Instrument[Any], settings: RoleSettings, clock: Clock, period_s: float
    ) -> None:
        self.role, self.instrument, self._settings, self._clock = role, instrument, settings, clock
        self._period_s = period_s
        self._pace_s = max(settings.period_s or period_s, instrument.shortest_period_s)
        self._max_age_s = settings.max_age_s or max(_USUAL_MAX_AGE_S, 1.5 * self._pace_s)
        self.task: asyncio.Task[None] | None = None
        self._due_s = self._asked_s = 0.0
        self._latencies_s = deque[float](maxlen=5)
        self._reading: Any = None
        self._raw: Any = None
        self._stamp_s, self._unused = -math.inf, False
        self._readings_until_back = 0
        self.output_off = False
        self._events: list[Event] = []

    async def ask(self, tick_s: float) -> None:
        """Start a read, if one is due and none is under way."""
        if self.task is None and tick_s >= self._due_s - 1e-6:
            self._asked_s, self._due_s = tick_s, tick_s + self._pace_s
            if (
                self._settings.driver == SIMULATED
            ):  # it answers at once, and a task would cost more than it does
                await self._read()
            else:
                self.task = asyncio.create_task(self._read(), name=f"{self.role} read")

    def worth_waiting_until_s(self, tick_s: float) -> float:
        """A sample waits for its cycler, and briefly for another sensor that is usually prompt."""
        if self.role == "cycler":
            return tick_s + 0.9 * self._period_s
        usual_s = median(self._latencies_s or [0.0])
        if usual_s > self._period_s / 2 or self._asked_s < tick_s:
            return tick_s
        return tick_s + min(self._period_s / 2, 2 * usual_s + _JITTER_S if self._latencies_s else math.inf)

    def take(self, tick_s: float, events: list[Event]) -> Any:
        """The reading for this sample, or None."""
        unused, self._unused = self._unused, False
        # A slow sensor's reading stands until the next is expected. Current changes too fast for that.
        overdue = self.task and self._clock.now_s() - self._asked_s > 2 * median(self._latencies_s or [0.0])
        usable = unused or not (overdue or self.role == "cycler")
        reading = self._reading if usable and tick_s - self._stamp_s <= self._max_age_s else None
        if self.task and not self.instrument.sets_own_pace and tick_s - self._asked_s > self._max_age_s:
            self._lose(f"it has not answered for {self._max_age_s:g} s, which is its max_age_s")
        events += self._events
        self._events.clear()
        return reading

    def take_raw(self) -> Any:
        """What has arrived since the last call, or None."""
        raw, self._raw = self._raw, None
        return raw

    async def close(self) -> None:
        if self.task:
            self.task.cancel()
            await asyncio.wait([self.task])
        with suppress(Exception):
            await self.instrument.close()

    async def _read(self) -> None:
        try:
            self._raw, reading = await raw_and_corrected(self.instrument, self._settings)
        except InstrumentError as error:
            self._lose(str(error))
            self.output_off = isinstance(error, OutputOffError)
            return
        finally:
            self.task = None
        now_s = self._clock.now_s()
        self._latencies_s.append(now_s - self._asked_s)
        # A reply may have been measured as early as it was asked for.
        self._stamp_s = now_s if self.instrument.sets_own_pace else self._asked_s
        self._reading, self._unused, self.output_off = reading, True, False
        if self._readings_until_back and now_s - self._stamp_s <= self._max_age_s:
            self._readings_until_back -= 1
            if not self._readings_until_back:
                self._events.append(Event("info", "sensor_back", f"{self.role}: reading again"))

    def _lose(self, why: str) -> None:
        if not self._readings_until_back:
            self._events.append(Event("warning", "sensor_lost", f"{self.role}: {why}"))
        self._reading, self._readings_until_back = None, _READINGS_TO_BE_BACK
