"""Print the estimates of every bench on a broker: python subscribe.py [HOST [PORT]]"""

import asyncio
import json
import sys

import aiomqtt


async def main(host: str = "127.0.0.1", port: str = "1883") -> None:
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe("swellbench/+/+/estimate", qos=1)
        async for message in client.messages:
            estimate = json.loads(message.payload)
            if estimate["anode_potential_v"] is not None:
                print(
                    f"{message.topic} #{estimate['seq']}: SOC {estimate['soc']:.3f},",
                    f"anode {1000 * estimate['anode_potential_v']:.0f} mV, {estimate['quality']}",
                    flush=True,
                )


# Windows' default event loop cannot run aiomqtt.
with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    try:
        runner.run(main(*sys.argv[1:]))
    except aiomqtt.MqttError as error:
        sys.exit(f"No broker: {error}")
    except KeyboardInterrupt:
        pass
