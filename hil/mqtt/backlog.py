"""An outbox that the recording backs."""

import asyncio

from hil.core.errors import InputError
from hil.mqtt.encoding import notice_parcel, report_parcel
from hil.mqtt.outbox import Outbox, Parcel, Stream
from hil.recording.folder import Recording
from hil.recording.recorder import Recorder


def recorded_outbox(recording: Recording, recorder: Recorder, most: float) -> Outbox:
    """It starts out with what the run's earlier starts did not deliver."""

    def read(stream: Stream, first: int, last: int) -> list[Parcel]:
        name, kind = stream
        try:
            channel = recording.run.channel(name).with_every_test()
            if kind == "events":
                return list(map(notice_parcel, channel.events(first, last)))
            return list(map(report_parcel, channel.reports(first, last)))
        except InputError:  # a broken disk must not stop what is live
            return []

    async def fetch(stream: Stream, first: int, last: int) -> list[Parcel]:
        parcels = await asyncio.to_thread(read, stream, first, last)
        if len(parcels) <= last - first and await recorder.caught_up():
            parcels = await asyncio.to_thread(read, stream, first, last)
        return parcels

    outbox = Outbox(fetch, most)
    for name, earlier in recording.recorded_states.items():
        streams: dict[Stream, int] = {
            (name, "samples"): earlier.last_estimate_seq,
            (name, "events"): earlier.last_event_seq,
        }
        for stream, last_seq in streams.items():
            outbox.delivered[stream] = min(last_seq, earlier.progress.get(f"delivered_{stream[1]}", -1))
            outbox.owe(stream, range(outbox.delivered[stream] + 1, last_seq + 1))
    return outbox
