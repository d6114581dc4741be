"""Brings made-up VENs into somebody's running VTN by its own routes, and takes them out again."""

import asyncio
import re
import secrets
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from flexadr.adapters.security.tls import client_context
from flexadr.core.errors import InputError, RefusedError
from flexadr.core.hosts import is_loopback
from flexadr.simulation.load.operator import Operator
from flexadr.simulation.load.pool import Pool
from flexadr.simulation.load.records import Target
from flexadr.simulation.load.script import Script, Site, fault_in, unpacked

_NAMES_AT_ONCE = 2000
_REGISTERING_AT_ONCE = 50
_TIMEOUT_S = 60
_WHOLE_REPLY_BYTES = 2**16
_REPORT_REQUEST = re.compile(rb"<ei:reportRequestID>([\w-]+)<")


@asynccontextmanager
async def borrowed_vtn(
    url: str,
    token: str,
    vens: int,
    ca: Path | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> AsyncIterator[Target]:
    """The VENs and their group are named `load-` and something random."""
    url = _checked(url, token)
    tls = client_context(ca=ca) if url.startswith("https:") else None
    operator, group = Operator(url, token, tls), f"load-{secrets.token_hex(4)}"
    sites: list[Site] = []
    async with AsyncExitStack() as undo:
        await operator.call("POST", "groups", {"name": group})
        undo.push_async_callback(operator.call, "DELETE", f"groups/{group}")
        async with aclosing(Pool(url, _REGISTERING_AT_ONCE, tls)) as pool:
            for first in range(0, vens, _NAMES_AT_ONCE):
                names = [f"{group}-{n}" for n in range(first, min(vens, first + _NAMES_AT_ONCE))]
                added = await operator.call("POST", "vens/batch", {"names": names})
                undo.push_async_callback(
                    operator.call, "POST", "vens/batch/remove", {"names": names}
                )
                await operator.call("PATCH", f"groups/{group}/vens", {"add": names})
                new = [Site.of(e["ven_id"], e["client_id"], e["client_secret"]) for e in added]
                await _register(pool, Script(url), new)
                sites += new
                on_progress(len(sites) / vens)
        try:
            yield Target(url, token, group, sites, tls)
        finally:
            with suppress(RefusedError):  # there may be none
                await operator.call("POST", f"events/{group}/cancel")


async def offer_meter(pool: Pool, script: Script, site: Site) -> bytes:
    """Returns the reportRequestID under which the VTN asks for its readings."""
    found = _REPORT_REQUEST.search(await _accepted(pool, script.offer_meter(site)))
    if found is None:
        raise RefusedError("the VTN asks for no readings; run with --reports 0")
    return found[1]


def _checked(url: str, token: str) -> str:
    try:
        address = urlsplit(url)
        usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        usable = False
    if not usable or address.username or not re.fullmatch(r"[!-~]+", url):
        raise InputError("--url takes the VTN's address, such as https://vtn.example:8443")
    if address.scheme == "http" and not is_loopback(address.hostname or ""):
        raise InputError("the operator's token would travel in the clear; use https in --url")
    if not (token and token.isascii() and token.isprintable()):
        raise InputError("set FLEXADR_TOKEN to the operator's token for that VTN")
    return f"{address.scheme}://{address.netloc}{address.path.rstrip('/')}"


async def _register(pool: Pool, script: Script, sites: Sequence[Site]) -> None:
    for first in range(0, len(sites), _REGISTERING_AT_ONCE):
        some = sites[first : first + _REGISTERING_AT_ONCE]
        await asyncio.gather(*(_accepted(pool, script.register(site)) for site in some))


async def _accepted(pool: Pool, request: bytes) -> bytes:
    try:
        status, body = await asyncio.wait_for(pool.exchange(request), _TIMEOUT_S)
    except TimeoutError:
        raise RefusedError(f"the VTN gave a VEN no reply in {_TIMEOUT_S} s") from None
    reply = unpacked(body, _WHOLE_REPLY_BYTES)
    if fault := fault_in(status, reply):
        raise RefusedError(
            f"the VTN turned a made-up VEN down ({fault}); they show HTTP Basic credentials, "
            "and neither a certificate nor a signature"
        )
    return reply
