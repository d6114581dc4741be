"""Run in the readers' environment: URL CLIENT_ID SECRET. Prints what each client made of it."""

import asyncio
import json
import sys

import toadr3
from openadr3.api import OpenADRClient

url, client_id, secret = sys.argv[1:]


def values(events):
    return {e.id: [p.values[0] for i in e.intervals for p in i.payloads] for e in events}


async def by_toadr3():
    base = f"{url}/openadr3/3.0.1"
    login = toadr3.OAuthScopeConfig(
        f"{base}/auth/token", "client_credentials", "read_all", client_id, secret
    )
    async with toadr3.ToadrClient(base, login) as client:
        return values(await client.get_events())


with OpenADRClient(f"{url}/openadr3/3.1.0") as reader:
    reader.fetch_token(client_id, secret)
    found = {"openadr3": values(reader.events()), "toadr3": asyncio.run(by_toadr3())}
print(json.dumps(found, default=float))
