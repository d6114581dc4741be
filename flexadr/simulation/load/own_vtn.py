"""A throw-away VTN on loopback, in a process of its own, that already knows the fleet."""

import asyncio
import os
import secrets
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection

from flexadr.adapters.security.authority import issue, make_authority
from flexadr.adapters.security.tls import client_context
from flexadr.core.errors import RefusedError
from flexadr.core.times import DAY
from flexadr.simulation.load.records import Target
from flexadr.simulation.load.seeding import GROUP, seed

_START_TIMEOUT_S, _STOP_TIMEOUT_S = 600, 20


@asynccontextmanager
async def own_vtn(
    vens: int,
    flags: Sequence[str] = (),
    *,
    tls: bool = False,
    fill: Callable[[Connection], object] = lambda connection: None,
) -> AsyncIterator[Target]:
    """`flags` are for `flexadr vtn serve`. `fill` may store more before it starts."""
    with tempfile.TemporaryDirectory(prefix="flexadr-load-") as name:
        folder, token = Path(name), secrets.token_urlsafe(32)
        sites = await seed(folder, vens, token, fill)
        flags, context = ["--data", name, "--host", "127.0.0.1", "--port", "0", *flags], None
        if tls:
            now = datetime.now(UTC)
            context = client_context(ca=make_authority(folder, now, DAY, ecc=True).cert_file)
            identity = issue(folder, "vtn", now, DAY, hosts=["127.0.0.1"], ecc=True)
            flags += ["--cert", str(identity.cert_file), "--key", str(identity.key_file)]
        began_s = time.perf_counter()
        async with _serving(flags, token, folder / "log") as (pid, url):
            yield Target(url, token, GROUP, sites, context, pid, time.perf_counter() - began_s)


@asynccontextmanager
async def _serving(flags: Sequence[str], token: str, log: Path) -> AsyncIterator[tuple[int, str]]:
    # The user's own settings could name a real database.
    env = {key: value for key, value in os.environ.items() if not key.startswith("FLEXADR_")}
    with log.open("wb") as errors:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "flexadr", "vtn", "serve", *flags),
            stdout=asyncio.subprocess.PIPE,
            stderr=errors,
            env=env | {"FLEXADR_TOKEN": token},
        )
    assert process.stdout is not None
    try:
        line = b""
        with suppress(TimeoutError):
            line = await asyncio.wait_for(process.stdout.readline(), _START_TIMEOUT_S)
        if not line.startswith(b"Listening on "):
            raise RefusedError(f"the VTN did not start: {log.read_text()[-500:]}")
        yield process.pid, line.decode().split()[-1]
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        try:
            await asyncio.wait_for(process.wait(), _STOP_TIMEOUT_S)
        except TimeoutError:
            process.kill()
            await process.wait()
