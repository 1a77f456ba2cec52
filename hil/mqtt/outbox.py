"""What the broker has yet to get, in order. What does not fit in memory is read back from the recording."""

from collections import deque
from collections.abc import Awaitable, Callable
from typing import Literal, NamedTuple

Stream = tuple[str, Literal["samples", "events"]]  # of one channel

_MOST_IN_MEMORY = 5000


class Message(NamedTuple):
    subtopic: str
    payload: bytes
    retain: bool = False


class Parcel(NamedTuple):
    """The messages of one sample or one event."""

    stream: Stream
    seq: int
    messages: list[Message]


Fetch = Callable[[Stream, int, int], Awaitable[list[Parcel]]]


class Outbox:
    """`fetch` gives a stream's recorded parcels between two `seq`. A stream is at most `most` behind."""

    def __init__(self, fetch: Fetch | None = None, most: float = 0) -> None:
        self._fetch, self._most = fetch, most
        self._again, self._fresh = deque[Parcel](), deque[Parcel]()
        self._spilled: dict[Stream, range] = {}
        self.delivered: dict[Stream, int] = {}
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._again) + len(self._fresh) + sum(map(len, self._spilled.values()))

    def add(self, parcel: Parcel) -> None:
        self._fresh.append(parcel)
        if len(self._fresh) > _MOST_IN_MEMORY:
            stream, seq, _ = self._fresh.popleft()
            self.owe(stream, range(self._spilled.get(stream, range(seq, seq)).start, seq + 1))

    def owe(self, stream: Stream, seqs: range) -> None:
        """These are in the recording alone."""
        kept = seqs[int(max(0, len(seqs) - self._most)) :]
        self.dropped += len(seqs) - len(kept)
        if kept:
            self._spilled[stream] = kept
        else:
            self._spilled.pop(stream, None)

    def put_back(self, parcels: list[Parcel]) -> None:
        """Some that were taken, and may not have arrived."""
        self._again.extendleft(reversed(parcels))

    async def take(self, most: int) -> list[Parcel]:
        while self._fetch and self._spilled and not self._again:
            # Streams take turns, and events come first.
            stream = min(self._spilled, key=lambda stream: stream[1] != "events")
            wanted = self._spilled[stream][:most]
            parcels = await self._fetch(stream, wanted[0], wanted[-1])
            owed = self._spilled.pop(stream)  # which may have grown meanwhile
            self._again.extend(parcel for parcel in parcels if parcel.seq in owed)
            self.dropped += max(0, wanted.stop - owed.start) - len(self._again)
            self.owe(stream, range(max(wanted.stop, owed.start), owed.stop))
        source = self._again or self._fresh
        return [source.popleft() for _ in range(min(most, len(source)))]
