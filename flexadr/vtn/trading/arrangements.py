"""The operator's arrangements for trading. A change takes effect at once."""

from collections.abc import Sequence
from functools import partial
from typing import TypeVar

from flexadr.adapters.uftp.peer import ClientCredentials, Peer, parse_url
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.fleet.placing import place
from flexadr.vtn.services.names import check_name
from flexadr.vtn.store import journal, placements, trades
from flexadr.vtn.store.memberships import PROGRAMMES
from flexadr.vtn.store.shelves import CONTRACTS, PARTY, PEERS, POINTS, RULES, Shelf
from flexadr.vtn.trading import offering, register
from flexadr.vtn.trading.desk import OUTBOX_KIND, SIGNING_KEY, Desk, DeskService
from flexadr.vtn.trading.post import parse_resolver
from flexadr.vtn.trading.records import (
    UNSENT,
    UNSOLD,
    CongestionPoint,
    Contract,
    OfferRules,
    Party,
    PeerEntry,
    TradeStatus,
    peer_name,
)

T = TypeVar("T")


class Arrangements(DeskService):
    """Who we are and trade with, where, and on what terms. Adding again replaces."""

    async def init(self, wanted: Party, *, new_key: bool = False) -> Party:
        """The key is made once, and kept unless `new_key` is given."""
        market, vault = wanted.market, self._office.vault
        if wanted.resolver:
            parse_resolver(wanted.resolver)

        def work(desk: Desk) -> Party:
            old = PARTY.find(desk.connection, "")
            moved = old is not None and (old.domain, old.market) != (wanted.domain, market)
            if old and moved and journal.entries(desk.connection, limit=1):
                raise ConflictError(
                    f"this VTN has traded as {old.domain} in {old.time_zone}, so its domain and "
                    "market are fixed; give the same, or use another data folder"
                )
            if new_key or not (old or vault.get(SIGNING_KEY)):
                vault.put(
                    desk.transaction,
                    SIGNING_KEY,
                    Identity.generate(wanted.domain, Role.AGR).secret_key,
                )
            if not vault.get(SIGNING_KEY):
                raise ConflictError(f"{vault.path} is missing; restore it, or pass --new-key")
            me = Identity.restore(wanted.domain, Role.AGR, vault.get(SIGNING_KEY))
            keys = {"public_key": me.public_key, "published_key": me.published_key}
            party = wanted.model_copy(update=keys)
            PARTY.put(desk.connection, "", party)
            return party

        return await self._write(work)

    async def party(self) -> Party:
        return await self._database.read(partial(PARTY.get, name=""))

    async def listed(self, shelf: Shelf[T]) -> list[T]:
        return await self._database.read(shelf.all)

    async def add_peer(self, entry: PeerEntry, client_secret: str = "") -> PeerEntry:
        entry = _checked_peer(entry, client_secret)

        def work(desk: Desk) -> PeerEntry:
            PARTY.get(desk.connection, "")
            PEERS.put(desk.connection, entry.name, entry)
            self._office.vault.put(desk.transaction, entry.name, client_secret)
            desk.context.outbox.hasten(desk.transaction, OUTBOX_KIND, entry.name)
            desk.wake(desk.now)
            return entry

        return await self._write(work)

    async def remove_peer(self, name: str) -> None:
        def work(desk: Desk) -> None:
            for point in POINTS.all(desk.connection):
                if peer_name(point.dso) == name:
                    raise ConflictError(f"remove its point {point.address} first")
            PEERS.remove(desk.connection, name)
            self._office.vault.put(desk.transaction, name, "")

        await self._write(work)

    async def greet(self, name: str) -> str:
        """Send a TestMessage. Returns its conversation's id."""

        def work(desk: Desk) -> str:
            peer = PEERS.get(desk.connection, name)
            message = m.TestMessage(**desk.header(peer.domain, peer.version))
            desk.send(name, message)
            return message.conversation_id

        return await self._write(work)

    async def add_point(self, point: CongestionPoint, sites: Sequence[str] = ()) -> CongestionPoint:
        """`sites` are placed at it, beside those that are there."""

        def work(desk: Desk) -> CongestionPoint:
            PEERS.get(desk.connection, peer_name(point.dso))
            if point.contract:
                CONTRACTS.get(desk.connection, f"{point.dso}:{point.contract}")
            if point.programme:
                PROGRAMMES.columns(desk.connection, point.programme)
            POINTS.put(desk.connection, point.address, point)
            place(desk.connection, {name: {"point": point.address} for name in sites})
            _look_again(desk)
            return point

        return await self._write(work)

    async def remove_point(self, address: str) -> None:
        def work(desk: Desk) -> None:
            POINTS.remove(desk.connection, address)
            is_open = trades.columns.status.in_([*UNSOLD, TradeStatus.ORDERED])
            for trade in trades.find(desk.connection, trades.columns.point == address, is_open):
                if trade.status is TradeStatus.ORDERED:
                    raise ConflictError(f"{trade.id} is ordered there and not yet delivered")
                offering.withdraw(desk, trade, TradeStatus.DECLINED, "its point was removed")
            there = placements.sites(desk.connection, placements.behind(address))
            place(desk.connection, {site.name: {"point": ""} for site in there})

        await self._write(work)

    async def add_contract(self, contract: Contract) -> Contract:
        check_name("id", contract.id)

        def work(desk: Desk) -> Contract:
            PEERS.get(desk.connection, peer_name(contract.dso))
            CONTRACTS.put(desk.connection, contract.name, contract)
            return contract

        return await self._write(work)

    async def remove_contract(self, name: str) -> None:
        def work(desk: Desk) -> None:
            contract = CONTRACTS.get(desk.connection, name)
            for point in POINTS.all(desk.connection):
                if (point.dso, point.contract) == (contract.dso, contract.id):
                    raise ConflictError(f"the point {point.address} trades under it")
            each = trades.columns
            unsettled = each.status.in_([*UNSOLD, TradeStatus.ORDERED, TradeStatus.DELIVERED])
            for trade in trades.find(desk.connection, each.dso == contract.dso, unsettled):
                if trade.contract_id == contract.id:
                    raise ConflictError(f"{trade.id} falls under it and is not yet settled")
            CONTRACTS.remove(desk.connection, name)

        await self._write(work)

    async def set_rules(self, rules: OfferRules) -> OfferRules:
        """Drafts that wait for approval are priced anew and go out."""

        def work(desk: Desk) -> OfferRules:
            if rules.point:
                POINTS.get(desk.connection, rules.point)
            RULES.put(desk.connection, rules.point, rules)
            _look_again(desk)
            return rules

        return await self._write(work)

    async def clear_rules(self, point: str) -> None:
        await self._write(lambda desk: RULES.remove(desk.connection, point))

    async def update_register(self) -> list[str]:
        """Exchange with every reference operator now. Returns their domains."""

        def work(desk: Desk) -> list[str]:
            if not (found := register.reference_operators(desk)):
                raise ConflictError(
                    "there is no peer with the role CRO; see `flexadr usef peer add`"
                )
            for cro in found:
                register.exchange(desk, cro)
            return [cro.domain for cro in found]

        return await self._write(work)


def _checked_peer(entry: PeerEntry, client_secret: str) -> PeerEntry:
    if entry.role is Role.AGR:
        raise FieldError("role", "an aggregator's peer is a DSO or a CRO")
    if len({bool(each) for each in (entry.token_url, entry.client_id, client_secret)}) > 1:
        raise FieldError("token_url", "OAuth2 needs a token URL, a client ID and a secret")
    if entry.token_url:
        ClientCredentials(entry.token_url, entry.client_id, client_secret)
    if not entry.public_keys:
        return entry.model_copy(update={"url": entry.url and str(parse_url(entry.url))})
    if not entry.url:
        raise FieldError("url", "is needed with a key; leave out both to use DNS")
    peer = Peer(entry.domain, entry.role, entry.public_keys, entry.url)
    return entry.model_copy(update={"public_keys": peer.public_keys, "url": peer.url})


def _look_again(desk: Desk) -> None:
    trades.make_due(desk.connection, desk.now, trades.columns.status.in_(UNSENT))
    desk.wake(desk.now)
