import asyncio
import math

from drivers import Cycler, CyclerReading, Gauge, InstrumentError
from hil.clock import SimulatedClock
from hil.sampling import Rig, measurements


class MeetingCycler(Cycler):
    """Answers only while the gauge is being read too."""

    def __init__(self, barrier):
        self.barrier = barrier

    async def read(self):
        await asyncio.wait_for(self.barrier.wait(), 5)
        return CyclerReading(1.0, 3.7)


class FlakyGauge(Gauge):
    def __init__(self, barrier, readings):
        self.barrier, self.readings = barrier, iter(readings)

    async def read(self):
        await self.barrier.wait()
        if (reading := next(self.readings)) is None:
            raise InstrumentError("unplugged")
        return reading


async def test_instruments_are_read_together_and_a_lost_one_gives_one_event():
    barrier = asyncio.Barrier(2)
    rig = Rig(SimulatedClock(math.inf), MeetingCycler(barrier), FlakyGauge(barrier, [1.0, None, None, 4.0]))
    taken = [measurement async for measurement in measurements(rig, period_s=1, duration_s=3)]
    assert [(m.sample.voltage_v, m.sample.expansion_um) for m in taken] == [
        (3.7, um) for um in (1, None, None, 4)
    ]
    assert [[event.code for event in m.events] for m in taken] == [[], ["sensor_lost"], [], ["sensor_back"]]
