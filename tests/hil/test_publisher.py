import asyncio

import aiomqtt
import pytest

from hil.config.mqtt import Broker
from hil.core.errors import RunError
from hil.mqtt.client import explained, new_client
from hil.mqtt.encoding import message
from hil.mqtt.outbox import Outbox
from hil.mqtt.publisher import Publisher
from hil.service.running import until_stopped
from tests.support.brokers import wait_until


class LoopLikeWindows(asyncio.SelectorEventLoop):
    def add_reader(self, *_):
        raise NotImplementedError


async def publish_once(port):
    async with Publisher(Broker("127.0.0.1", port), "bench", Outbox()) as publisher:
        publisher.retain(message("value", {"number": float("nan")}, retain=True))


def test_a_loop_that_cannot_watch_sockets_is_named_at_once(mosquitto):
    with asyncio.Runner(loop_factory=LoopLikeWindows) as runner, pytest.raises(RunError, match="add_reader"):
        runner.run(publish_once(mosquitto.port))


def test_the_service_picks_a_selector_loop_whatever_the_default_is(mosquitto, monkeypatch):
    monkeypatch.setattr(asyncio.events, "new_event_loop", LoopLikeWindows)
    until_stopped(lambda stop: publish_once(mosquitto.port))
    assert mosquitto.retained("bench/status")["state"] == "offline"


async def test_nan_is_published_as_null(mosquitto):
    await publish_once(mosquitto.port)
    assert mosquitto.retained("bench/value") == {"number": None}


async def test_retained_topics_return_after_the_broker_restarts(mosquitto):
    async with Publisher(Broker("127.0.0.1", mosquitto.port), "bench", Outbox()) as publisher:
        publisher.retain(message("value", {"number": 1}, retain=True))
        await asyncio.to_thread(wait_until, lambda: mosquitto.retained("bench/value"))
        mosquitto.stop()
        mosquitto.start()
        assert await asyncio.to_thread(wait_until, lambda: mosquitto.retained("bench/value")) == {"number": 1}
        assert mosquitto.retained("bench/status")["state"] == "online"


async def test_a_link_that_drops_as_a_message_is_queued_is_no_traceback_and_no_refused_login(mosquitto):
    unhandled = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: unhandled.append(context))
    broker = Broker("127.0.0.1", mosquitto.port)
    async with new_client(broker, "bench", 5) as client:
        listening = asyncio.ensure_future(anext(client.messages))
        await asyncio.sleep(0.05)
        mosquitto.stop()
        await asyncio.sleep(0)  # the loop's next turn runs this test first, and then finds the socket dead
        with pytest.raises(aiomqtt.MqttError):
            await client.publish("bench/value", b"{}", 1, timeout=0.1)
        with pytest.raises(aiomqtt.MqttError):
            await listening
        with pytest.raises(aiomqtt.MqttError) as failure:
            await client.publish("bench/value", b"{}", 1)
    assert not unhandled
    assert "no broker answers" in str(explained(failure.value, broker))
