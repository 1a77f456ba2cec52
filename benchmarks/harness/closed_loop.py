"""Runs a channel of a config in simulated time, with no broker, and keeps all that it reports."""

import asyncio
import math

from drivers.links.pool import Links
from estimator import Event
from hil.control.latch import Latch
from hil.core.clock import SimulatedClock
from hil.core.messages import Listener
from hil.service.assembly import build_channel, build_instruments


class Transcript(Listener):
    def __init__(self):
        self.reports, self.notices = [], []
        self.on_report, self.on_notice = self.reports.append, self.notices.append

    def events(self, code=None):
        """As notices, which have the time."""
        return [n for n in self.notices if isinstance(n.content, Event) and code in (None, n.content.code)]

    @property
    def codes(self):
        return [notice.content.code for notice in self.events()]

    def last_step(self):
        """The reports from the sample at which it began."""
        began_s = self.events("step_started")[-1].time_s
        return [report for report in self.reports if report.measurement.time_s >= began_s]


async def transcript_of(settings, period_s=1.0, duration_s=math.inf, instruments=None):
    """`instruments` may give others than the config's, from the clock."""
    clock, transcript = SimulatedClock(math.inf), Transcript()
    built = instruments(clock) if instruments else build_instruments("cell1", settings, Links(), clock)
    channel = build_channel("cell1", settings, built, clock, Latch([]), period_s, duration_s)
    await channel.run([transcript], asyncio.Event(), lambda: asyncio.sleep(0))
    return transcript
