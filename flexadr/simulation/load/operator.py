"""The operator's part in a load run."""

import json
import ssl
from datetime import UTC, datetime
from typing import Any

import aiohttp

from flexadr.core.errors import RefusedError
from flexadr.core.times import DAY
from flexadr.simulation.load.script import VALUES

_TIMEOUT = aiohttp.ClientTimeout(total=120)


class Operator:
    """A run's event has its group's name as its id. Any failure is a `RefusedError`."""

    def __init__(self, url: str, token: str, tls: ssl.SSLContext | None) -> None:
        self._url, self._tls = url, tls
        self._headers = {"Authorization": f"Bearer {token}"}

    async def make_event(self, group: str, *, urgent: bool = False) -> None:
        """A test event of a day's prices, from this time tomorrow.

        An `urgent` one promises a day's notice, so that a busy VTN may not put it off.
        """
        prices = {"kind": "price", "step": "15m", "values": [n / 100 for n in range(VALUES)]}
        start = (datetime.now(UTC) + DAY).isoformat(timespec="minutes")
        event = {"id": group, "groups": [group], "start": start, "signals": [prices], "test": True}
        await self._exchange("POST", "events", event | ({"notice": "1d"} if urgent else {}))

    async def count_answers(self, group: str) -> int:
        return len((await self.call("GET", f"events/{group}"))["responses"])

    async def call(self, method: str, path: str, body: object = None) -> Any:
        return json.loads(await self._exchange(method, path, body) or "null")

    async def _exchange(self, method: str, path: str, body: object) -> bytes:
        url = f"{self._url}/api/v1/{path}"
        try:
            async with (
                aiohttp.ClientSession(timeout=_TIMEOUT, headers=self._headers) as http,
                http.request(
                    method, url, json=body, ssl=self._tls or True, allow_redirects=False
                ) as response,
            ):
                content = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            cause = str(error) or "no reply in time"
            raise RefusedError(f"cannot reach the VTN at {self._url}: {cause}") from None
        if response.status >= 300 or (content and response.content_type != "application/json"):
            words = content[:200].decode(errors="replace")
            raise RefusedError(f"{method} {url} answered HTTP {response.status}: {words}")
        return content
