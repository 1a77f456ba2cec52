"""Keeps a subscription to the broker. It publishes nothing."""

import asyncio

import aiomqtt

from hil.config.mqtt import USUAL_PREFIX, Broker
from hil.core.errors import InputError
from hil.dashboard.lab import Lab
from hil.mqtt.client import Client, explained, new_client, new_identifier

_TIMEOUT_S = 5.0
_RETRY_S = 1.0
_MOST_QUEUED = 20_000
# A bench under another prefix, of up to four levels, is found by its status.
_STATUS_FILTERS = [f"{'+/' * levels}status" for levels in range(2, 6)]


async def keep_feeding(lab: Lab, broker: Broker, only_root: str | None) -> None:
    """InputError if the very first try meets a refusal that cannot pass."""
    first_try = True
    while True:
        try:
            async with new_client(broker, new_identifier(), _TIMEOUT_S, most_queued=_MOST_QUEUED) as client:
                await _feed(lab, client, only_root)
        except aiomqtt.MqttError as error:
            failure = explained(error, broker)
            if first_try and isinstance(failure, InputError):
                raise failure from error
            lab.problem = str(failure)
        first_try = False
        await asyncio.sleep(_RETRY_S)


async def _feed(lab: Lab, client: Client, only_root: str | None) -> None:
    # At QoS 0, a broker drops what we cannot take, and never holds a bench up for us.
    filters = [f"{only_root}/#"] if only_root else [f"{USUAL_PREFIX}/#", *_STATUS_FILTERS]
    await client.subscribe([(topic, 0) for topic in filters])
    roots = {USUAL_PREFIX}
    lab.problem = None
    async for message in client.messages:
        topic, payload = message.topic.value, bytes(message.payload)
        root = topic.removesuffix("/status")
        is_elsewhere = not (only_root or root in roots or topic.startswith(f"{USUAL_PREFIX}/"))
        if is_elsewhere and root != topic and b'"swellbench-' not in payload:  # as in a bench's `instance`
            continue
        lab.hear(topic, payload)
        if is_elsewhere and root in lab.benches:
            roots.add(root)
            await client.subscribe(f"{root}/#")
