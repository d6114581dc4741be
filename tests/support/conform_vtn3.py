"""Our VTN with three clients, for the OpenADR 3 tester."""

from contextlib import asynccontextmanager
from datetime import timedelta

from flexadr.conformance import wire
from flexadr.conformance.openadr3.vtn.own_clients import own_clients
from flexadr.conformance.openadr3.vtn.settings import VtnSettings
from tests.support.vtn_rig import Rig

SETTINGS = {"openadr3": {"webhooks": {"allow": ["127.0.0.1"]}}}


@asynccontextmanager
async def our_vtn(folder):
    """Yields the rig, a transport, and settings with the clients' credentials."""
    async with (
        Rig(folder, **SETTINGS) as rig,
        wire.connected(timedelta(seconds=30), None) as transport,
        own_clients(rig.vtn.url, rig.vtn.token, transport, VtnSettings()) as settings,
    ):
        yield rig, transport, settings
