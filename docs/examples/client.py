"""A subscriber and a publisher over NATS: `python3 client.py nats://127.0.0.1:4222`. Needs nats-py."""

import asyncio
import json
import sys

import nats
from nats.js.api import DeliverPolicy


async def main(url: str) -> None:
    client = await nats.connect(url)

    async def ask(subject: str, body: str) -> None:
        reply = json.loads((await client.request(subject, body.encode(), timeout=30)).data)
        if not reply["ok"]:
            raise RuntimeError(f"{subject}: {reply['error']}")

    # The subscriber listens first, and then registers its pattern.
    events = await client.jetstream().subscribe("twig.events.cheap.>", deliver_policy=DeliverPolicy.NEW)
    await ask("twig.subscribe.cheap", json.dumps({"pattern": "//item[price < 10]"}))

    # The publisher stores a document, and then edits it.
    await ask("twig.put.shop.eu", "<shop><item id='lamp'><price>24</price></item></shop>")
    edit = {"edit": "set", "at": "item[@id='lamp']/price", "value": "9"}
    await ask("twig.patch.shop.eu", json.dumps({"edits": [edit]}))

    event = await events.next_msg(timeout=30)
    print(event.data.decode())
    await event.ack()
    await client.close()


asyncio.run(main(sys.argv[1] if len(sys.argv) > 1 else "nats://127.0.0.1:4222"))
