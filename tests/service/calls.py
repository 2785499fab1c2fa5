"""What tests send to a running service, and ask of it."""

import json

import aiohttp

from driftline.service.mqtt.client import connect


async def send(url, rows, topic="lab/a/line", qos=1):
    async with connect(url) as client:
        for row in rows:
            await client.publish(topic, json.dumps(row), qos)


async def get(service, route, **headers):
    async with aiohttp.ClientSession(headers=headers) as session:
        reply = await session.get(service.http_url + route)
        return reply.status, await reply.text(), reply.headers
