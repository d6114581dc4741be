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

from sqlalchemy import Connection, insert, literal, select

from flexadr.adapters.security.authority import issue, make_authority
from flexadr.adapters.security.tls import client_context
from flexadr.core.errors import RefusedError
from flexadr.core.times import DAY
from flexadr.simulation.load.records import Target
from flexadr.simulation.load.script import Site
from flexadr.vtn.folder import DataFolder
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.services.roster import hash_secret
from flexadr.vtn.store import tables
from flexadr.vtn.store.database import Database

_GROUP = "load"
_ROWS_AT_ONCE = 10_000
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
        async with Database.opened(DataFolder(folder).database_file) as database:
            sites = await database.write(lambda each: _register(each.connection, vens))
            await database.write(lambda each: fill(each.connection))
        flags, context = ["--data", name, "--host", "127.0.0.1", "--port", "0", *flags], None
        if tls:
            now = datetime.now(UTC)
            context = client_context(ca=make_authority(folder, now, DAY, ecc=True).cert_file)
            identity = issue(folder, "vtn", now, DAY, hosts=["127.0.0.1"], ecc=True)
            flags += ["--cert", str(identity.cert_file), "--key", str(identity.key_file)]
        began_s = time.perf_counter()
        async with _serving(flags, token, folder / "log") as (pid, url):
            yield Target(url, token, _GROUP, sites, context, pid, time.perf_counter() - began_s)


def _register(connection: Connection, count: int) -> list[Site]:
    """Straight into the store: over HTTP, 100,000 registrations would take minutes."""
    secret, now = secrets.token_urlsafe(32), datetime.now(UTC)
    alike = {"secret_hash": hash_secret(secret), "enrolled_at": now, "protocol": "2.0b"}
    add, sites = insert(tables.vens).values(removed=False, **alike), list[Site]()
    for first in range(0, count, _ROWS_AT_ONCE):
        rows = [
            {
                "id": new_id("ven"),
                "name": f"load-{number:07d}",
                "client_id": new_id("client"),
                "registration_id": new_id("reg"),
            }
            for number in range(first, min(count, first + _ROWS_AT_ONCE))
        ]
        connection.execute(add, rows)
        sites += (Site.of(row["id"], row["client_id"], secret) for row in rows)
    connection.execute(insert(tables.groups), {"name": _GROUP})
    everyone = select(literal(_GROUP), tables.vens.c.id)
    connection.execute(insert(tables.group_members).from_select(["name", "ven_id"], everyone))
    return sites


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
