import socket

import pytest

from flexadr.vtn.openadr3 import callbacks
from tests.support.openadr3_rig import LOOPBACK, Rig3, listening


@pytest.fixture(autouse=True)
def nothing_leaves_this_host(monkeypatch):
    """Whatever address a test or a fuzzer names, the VTN neither looks it up nor calls it."""
    resolve, may_connect = socket.getaddrinfo, callbacks.may_connect

    def resolve_loopback(host, *arguments, **options):
        if host not in ("127.0.0.1", "localhost"):
            raise socket.gaierror(socket.EAI_NONAME, "only loopback is resolved in tests")
        return resolve("127.0.0.1", *arguments, **options)

    def may_connect_to_loopback(host, allowed, *, secure):
        return host == "127.0.0.1" and may_connect(host, allowed, secure=secure)

    monkeypatch.setattr(socket, "getaddrinfo", resolve_loopback)
    monkeypatch.setattr(callbacks, "may_connect", may_connect_to_loopback)


@pytest.fixture
async def rig(tmp_path):
    async with Rig3(tmp_path / "vtn", openadr3=LOOPBACK) as running:
        yield running


@pytest.fixture
async def listener():
    async with listening() as running:
        yield running
