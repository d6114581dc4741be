"""The way to and from other parties: the address book, the endpoint and the sender."""

import ipaddress
import logging
from functools import partial

import aiohttp
from aiohttp import web

from flexadr.adapters.uftp import receiving
from flexadr.adapters.uftp.peer import MESSAGE_PATH, ClientCredentials, Peer
from flexadr.adapters.uftp.posting import MAX_ATTEMPTS, Outcome, Poster, retry_delay
from flexadr.adapters.uftp.receiving import FindPeer, TransportError, UnknownPeerError
from flexadr.core.errors import InputError
from flexadr.profiles.uftp.parts import Role
from flexadr.vtn.bodies import BodyError, read_body
from flexadr.vtn.errors import ConflictError, FieldError, StorageError
from flexadr.vtn.services.outbox import Result
from flexadr.vtn.services.roster import Roster
from flexadr.vtn.store import journal
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.outbox import Letter
from flexadr.vtn.store.shelves import PARTY, PEERS
from flexadr.vtn.trading import inbox
from flexadr.vtn.trading.desk import Desk, Office
from flexadr.vtn.trading.records import MessageState, peer_name

log = logging.getLogger(__name__)


def parse_resolver(text: str) -> tuple[str, int]:
    """An IP address, with `#PORT` behind it unless that is 53."""
    host, _, port = text.partition("#")
    try:
        ipaddress.ip_address(host)
        if 0 < int(port or 53) < 65536:
            return host, int(port or 53)
    except ValueError:
        pass
    raise FieldError("resolver", "must be an IP address, such as 127.0.0.1 or 127.0.0.1#5353")


class Post:
    def __init__(self, office: Office) -> None:
        self._office, self._database = office, office.context.database
        self._rates = Roster(office.context.settings.rate_limit)
        self._directories: dict[str, FindPeer] = {}
        self._session: aiohttp.ClientSession | None = None
        self._poster: Poster | None = None

    def attach(self, router: web.UrlDispatcher) -> None:
        router.add_post(MESSAGE_PATH, self._serve)

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def find(self, domain: str, role: Role) -> Peer:
        """Only a party in the address book is looked up in DNS, so a stranger causes no query."""
        entry = await self._database.read(partial(PEERS.find, name=peer_name(domain, role)))
        if entry is None:
            raise UnknownPeerError(f"no key is known for {role} {domain:.253}")
        credentials = None
        if entry.token_url:
            secret = self._office.vault.get(entry.name)
            credentials = ClientCredentials(entry.token_url, entry.client_id, secret, entry.scope)
        keys, url = entry.public_keys, entry.url
        if not keys:
            party = await self._database.read(partial(PARTY.get, name=""))
            found = await self._directory(party.resolver)(domain, role)
            keys, url = found.public_keys, url or found.url
        return Peer(domain, role, keys, url, entry.version, credentials)

    def _directory(self, address: str) -> FindPeer:
        import dns.asyncresolver

        from flexadr.adapters.uftp.discovery import DnsDirectory

        if address not in self._directories:
            try:
                resolver = dns.asyncresolver.Resolver(configure=not address)
            except dns.exception.DNSException:
                raise UnknownPeerError("this host has no DNS resolver") from None
            if address:
                host, resolver.port = parse_resolver(address)
                resolver.nameservers = [host]
            self._directories[address] = DnsDirectory(resolver, self._office.context.clock).find
        return self._directories[address]

    async def _serve(self, request: web.Request) -> web.Response:
        try:
            received = await receiving.receive_request(request, self.find, read_body)
            # Counted after the signature, so that nobody can use up another's allowance.
            peer = peer_name(received.peer.domain, received.peer.role)
            if not self._rates.admit(peer, self._office.context.clock.now()):
                raise TransportError(429, "too many messages; send this one again later")
            await self._office.write(partial(inbox.take, received=received))
        except TransportError as error:
            return error.response()
        except BodyError as error:
            return TransportError(error.status, str(error)).response()
        except (StorageError, ConflictError) as error:
            log.error("cannot take a UFTP message: %s", error)
            return TransportError(503, "nothing was stored; send it again later").response()
        return web.Response()

    async def send(self, letter: Letter) -> Result:
        role, _, domain = letter.destination.partition(":")
        number = letter.attempts + 1
        try:
            peer = await self.find(domain, Role(role))
        except (UnknownPeerError, InputError) as error:
            return Result(False, str(error), retry_delay(number) if number < MAX_ATTEMPTS else None)
        if self._poster is None:
            self._session = aiohttp.ClientSession()
            self._poster = Poster(self._session, self._office.context.clock)
        # A crash may have lost the count of a try that did arrive, so none is surely the first.
        attempt = await self._poster.post(peer, letter.body, max(number, 2))
        if attempt.outcome is Outcome.DONE:
            return Result(True)
        if number == 1 or attempt.outcome is Outcome.FINAL:
            log.warning("%s did not take message %s: %s", domain, letter.reference, attempt.detail)
        again = attempt.outcome is Outcome.RETRY
        return Result(False, attempt.detail, retry_delay(number) if again else None)

    def conclude(self, transaction: Transaction, letter: Letter, result: Result) -> None:
        connection, key = transaction.connection, int(letter.reference)
        (ours,) = journal.entries(connection, journal.columns.key == key)
        if ours.state is not MessageState.QUEUED:  # the answer has overtaken the HTTP status
            return
        if result.delivered:
            journal.mark(connection, key, MessageState.DELIVERED)
        else:
            desk = Desk(self._office, transaction)
            inbox.conclude(desk, ours, MessageState.UNDELIVERABLE, result.fault)
