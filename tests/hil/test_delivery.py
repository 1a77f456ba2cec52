"""What subscribers get when the broker goes away, and when two benches share a name."""

import asyncio
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.service.outage import through_an_outage
from hil.config.mqtt import Broker
from hil.mqtt import outbox as outbox_module
from hil.mqtt.outbox import Outbox, Parcel
from hil.mqtt.publisher import Publisher
from hil.recording.reader import Run
from swellbench.cli import main
from tests.support.brokers import free_port, wait_until
from tests.support.commands import SIMULATED_CHANNEL, written
from tests.support.control import until
from tests.support.needs import posix_only


@posix_only
@pytest.mark.slow
def test_a_persistent_subscriber_gets_every_seq_through_a_frozen_and_restarted_broker(tmp_path):
    estimates, status = through_an_outage(tmp_path, frozen_s=3, speed=5)
    assert ([estimate["seq"] for estimate in estimates], status) == (list(range(len(estimates))), "online")
    # Samples were taken all through the outage: its 3 s do not show as one interval.
    seconds = {int(estimate["unix_time_s"]) // 2 for estimate in estimates}
    assert len(seconds) == max(seconds) - min(seconds) + 1


def test_the_next_start_sends_what_a_run_without_a_broker_could_not(mosquitto):
    config = written(Path("bench.toml"), f"mqtt.catch_up_s = 150{SIMULATED_CHANNEL}")
    words = ["run", str(config), "--out", "run", "--no-dashboard", "--speed", "max", "--broker"]
    assert main([*words, f"mqtt://127.0.0.1:{free_port()}", "--duration", "199"]) == 0
    with mosquitto.subscriber() as subscriber:
        for _ in range(2):
            assert main([*words, mosquitto.url, "--duration", "9"]) == 0
        wait_until(lambda: subscriber.newest("/truth")["seq"] == 219)
    for topic in ("sample", "estimate", "truth"):
        assert [message["seq"] for message in subscriber.on(f"/{topic}")] == list(range(50, 220))
    assert subscriber.on("/estimate")[0].keys() == subscriber.on("/estimate")[-1].keys()
    with Run(Path("run")) as run:
        assert [(m["soc"],) for m in subscriber.on("/estimate")] == run.query("SELECT soc FROM estimates")[
            50:
        ]
    assert any(event["message"].startswith("50 samples") for event in subscriber.on("/event"))


@given(st.lists(st.sampled_from(["a", "a", "b", "b", "take", "fail"]), max_size=80), st.integers(0, 50))
def test_an_outbox_gives_each_stream_in_order_and_counts_what_it_drops(actions, most):
    async def fetch(stream, first, last):
        return [
            Parcel(stream, seq, []) for seq in range(first, last + 1) if seq != 7
        ]  # a hole in the recording

    async def act():
        for action in [*actions, *["take"] * 80]:
            if action in added:
                outbox.add(Parcel((action, "samples"), added[action], []))
                added[action] += 1
            else:
                (outbox.put_back if action == "fail" else taken.extend)(await outbox.take(3))

    outbox, added, taken = Outbox(fetch, most), {"a": 0, "b": 0}, []
    with patch.object(outbox_module, "_MOST_IN_MEMORY", 4):
        asyncio.run(act())
    assert len(taken) + outbox.dropped == sum(added.values())
    for name, count in added.items():
        seqs = [parcel.seq for parcel in taken if parcel.stream[0] == name]
        assert seqs == sorted(set(seqs))
        assert most < count or set(seqs) >= set(range(count)) - {7}


async def test_two_benches_with_one_name_notice_each_other_and_no_other(mosquitto):
    first, twin, other = (Publisher(Broker("127.0.0.1", mosquitto.port), name, Outbox()) for name in "aab")
    alarms = []
    for publisher in (first, twin, other):
        publisher.alarm = lambda event, publisher=publisher: alarms.append((publisher, event.code))
    async with first, other:
        await asyncio.to_thread(wait_until, lambda: mosquitto.retained("a/status"))
        async with twin:
            await until(lambda: len(alarms) >= 2)
        await asyncio.to_thread(wait_until, lambda: mosquitto.retained("a/status")["state"] == "online")
    assert alarms == [(first, "bench_name_clash"), (twin, "bench_name_clash")]
