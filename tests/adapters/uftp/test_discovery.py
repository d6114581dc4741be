import asyncio
from datetime import timedelta

import dns.asyncresolver
import dns.flags
import dns.message
import dns.rcode
import dns.rrset
import pytest

from flexadr.adapters.uftp.discovery import DnsDirectory
from flexadr.adapters.uftp.receiving import UnknownPeerError
from flexadr.core.clock import SimulatedClock
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from tests.support.uftp_samples import DSO, NOW

OLD, NEW = (Identity.generate(DSO, Role.DSO) for _ in range(2))


class NameServer(asyncio.DatagramProtocol):
    def __init__(self):
        self.records = {
            f"_usef.{DSO}.": ("TXT", '"3.1.0"'),
            f"_dso._usef.{DSO}.": ("TXT", f'"{OLD.published_key}"'),
            f"_http._dso._usef.{DSO}.": ("CNAME", "uftp.dso.example."),
        }
        self.validates, self.clock = True, SimulatedClock(NOW)

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, address):
        query = dns.message.from_wire(data)
        reply, name = dns.message.make_response(query), query.question[0].name.to_text()
        if name in self.records:
            reply.answer.append(dns.rrset.from_text(name, 300, "IN", *self.records[name]))
        else:
            reply.set_rcode(dns.rcode.NXDOMAIN)
        if self.validates:
            reply.flags |= query.flags & dns.flags.AD
        self.transport.sendto(reply.to_wire(), address)

    def directory(self, **options):
        resolver = dns.asyncresolver.Resolver(configure=False)
        resolver.port = self.transport.get_extra_info("sockname")[1]
        resolver.nameservers = ["127.0.0.1"]
        return DnsDirectory(resolver, self.clock, **options)


@pytest.fixture
async def server():
    loop = asyncio.get_running_loop()
    transport, server = await loop.create_datagram_endpoint(NameServer, ("127.0.0.1", 0))
    yield server
    transport.close()


async def test_a_peer_is_found_and_its_new_key_after_the_ttl(server):
    directory = server.directory()
    peer = await directory.find(DSO, Role.DSO)
    assert peer.url == "https://uftp.dso.example/shapeshifter/api/v3/message"
    assert (peer.public_keys, peer.version) == ((OLD.public_key,), "3.1.0")
    both = f'"{OLD.published_key} {NEW.published_key[:9]}" "{NEW.published_key[9:]}"'
    server.records[f"_dso._usef.{DSO}."] = ("TXT", both)
    server.records[f"_usef.{DSO}."] = ("TXT", "2019")
    assert await directory.find(DSO, Role.DSO) == peer
    await server.clock.advance(timedelta(seconds=300))
    peer = await directory.find(DSO, Role.DSO)
    assert (peer.public_keys, peer.version) == ((OLD.public_key, NEW.public_key), "3.0.0")


async def test_records_without_dnssec_are_not_trusted(server):
    server.validates = False
    with pytest.raises(UnknownPeerError, match="DNSSEC"):
        await server.directory().find(DSO, Role.DSO)
    assert await server.directory(require_dnssec=False).find(DSO, Role.DSO)


async def test_missing_or_broken_records(server):
    server.records[f"_dso._usef.{DSO}."] = ("TXT", "cs1.short")
    for domain, role in ((DSO, Role.DSO), (DSO, Role.CRO), ("a" * 70 + ".example", Role.DSO)):
        with pytest.raises(UnknownPeerError, match="no usable DNS records"):
            await server.directory().find(domain, role)
