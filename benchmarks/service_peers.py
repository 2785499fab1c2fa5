"""What the service is timed against: `python -m benchmarks.service_peers sink|echo PORT QOS`."""

import asyncio
import socket
import sys

import aiomqtt


async def sink(client):
    """Do nothing but count, and tell the count when a run ends."""
    count = 0
    async for message in client.messages:
        count += 1
        if message.payload == b"end":
            await client.publish("peer/count", count - 1)
            count = 0


async def echo(client):
    async for message in client.messages:
        await client.publish("peer/echo", message.payload)


async def main(role, port, qos):
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]  # As the service has.
    async with aiomqtt.Client("127.0.0.1", int(port), socket_options=no_delay) as client:
        await client.subscribe("bare/+/plant", int(qos))
        print("ready", flush=True)
        await {"sink": sink, "echo": echo}[role](client)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
