"""A VTN's services, running on whichever database it has."""

import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from flexadr.core.errors import RefusedError
from flexadr.vtn.folder import DataFolder
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.store.database import Database
from flexadr.vtn.store.location import Location
from flexadr.vtn.trading.vault import Vault


@asynccontextmanager
async def hosted(
    location: Location, folder: DataFolder, token: str, make: Callable[[Database, Vault], Services]
) -> AsyncIterator[Services]:
    async with AsyncExitStack() as stack:
        if isinstance(location, Path):
            database = await stack.enter_async_context(Database.opened(location))
            services = make(database, Vault(folder.secrets_file))
            stack.push_async_callback(services.close)
            await services.recover()
            await stack.enter_async_context(services.jobs())
        else:
            from flexadr.vtn.store.postgres.database import SharedDatabase
            from flexadr.vtn.trading.sealed_vault import SealedVault
            from flexadr.vtn.worker import Worker

            shared = await stack.enter_async_context(SharedDatabase.shared(location, token))
            services = make(shared, SealedVault(folder.secrets_file, token, shared.peers))
            stack.push_async_callback(services.close)
            await stack.enter_async_context(Worker(services, shared).running())
        yield services


def listening_socket(host: str, port: int) -> socket.socket:
    """For several workers to accept from. Raises `RefusedError`."""
    try:
        family, *_, address = socket.getaddrinfo(
            host or "0.0.0.0", port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )[0]
        return socket.create_server(address, family=family, backlog=socket.SOMAXCONN)
    except OSError as error:
        raise cannot_listen(host, port, error) from None


def cannot_listen(host: str, port: int, error: OSError) -> RefusedError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return RefusedError(
        f"cannot listen on {host} port {port}: {cause}; choose another --host or --port"
    )
