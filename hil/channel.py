"""One cell's loop, the same live and replayed: measurements in, reports out."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from dataclasses import dataclass

from estimator import Observer
from hil.reports import Listener, Measurement, Report

_MOST_WAITING = 500
_MOST_WAITING_IN_REAL_TIME = 100_000


@dataclass(frozen=True)
class Channel:
    name: str
    description: dict[str, str | float | None]
    observer: Observer
    measurements: AsyncGenerator[Measurement, None]
    paced_by_us: bool = True
    """Simulated and replayed time waits for the observer and the broker. Real time cannot."""

    async def run(
        self,
        listeners: Sequence[Listener],
        stop: asyncio.Event,
        room_downstream: Callable[[], Awaitable[None]],
    ) -> None:
        """Until the measurements end or `stop` is set. Whatever was measured by then is still reported."""
        waiting = asyncio.Queue[Measurement | None](
            _MOST_WAITING if self.paced_by_us else _MOST_WAITING_IN_REAL_TIME
        )
        async with asyncio.TaskGroup() as tasks:
            sampling = tasks.create_task(self._sample(waiting, room_downstream), name=f"{self.name} sampling")
            stopping = tasks.create_task(stop.wait())
            tasks.create_task(self._estimate(waiting, listeners), name=f"{self.name} estimation")
            await asyncio.wait([sampling, stopping], return_when=asyncio.FIRST_COMPLETED)
            sampling.cancel()
            stopping.cancel()
            await waiting.put(None)

    async def _sample(
        self, waiting: asyncio.Queue[Measurement | None], room_downstream: Callable[[], Awaitable[None]]
    ) -> None:
        async with aclosing(self.measurements) as measurements:
            async for measurement in measurements:
                await waiting.put(measurement)
                if self.paced_by_us:
                    await room_downstream()

    async def _estimate(
        self, waiting: asyncio.Queue[Measurement | None], listeners: Sequence[Listener]
    ) -> None:
        # The observer has a thread of its own, so that its slow work never delays a reading.
        with ThreadPoolExecutor(1, f"{self.name} observer") as thread:
            while True:
                batch = [
                    await waiting.get(),
                    *(waiting.get_nowait() for _ in range(min(waiting.qsize(), _MOST_WAITING))),
                ]
                for report in await asyncio.get_running_loop().run_in_executor(thread, self._observe, batch):
                    for listener in listeners:
                        listener(report)
                if batch[-1] is None:
                    return

    def _observe(self, batch: list[Measurement | None]) -> list[Report]:
        observer, reports = self.observer, []
        for measurement in filter(None, batch):
            estimate = observer.step(measurement.sample)
            events = [*measurement.events, *observer.take_events()]
            reports.append(
                Report(self.name, measurement, estimate, observer.health, observer.readings_set_aside, events)
            )
        return reports
