"""The operator API's routes for UFTP."""

from datetime import date
from decimal import Decimal

from pydantic import BaseModel, Field

from flexadr.profiles.uftp.signing import read_envelope
from flexadr.vtn.api.requests import Duration, Names, Page, Request, Time, Word
from flexadr.vtn.api.table import route
from flexadr.vtn.errors import FieldError
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.store.shelves import CONTRACTS, PEERS, POINTS, RULES
from flexadr.vtn.trading import records
from flexadr.vtn.trading.records import CongestionPoint, Contract, OfferRules, Party, PeerEntry


class NewParty(Request):
    domain: records.Domain
    time_zone: Word = "Europe/Amsterdam"
    isp_minutes: int = Field(15, ge=1, le=60)
    currency: Word = "EUR"
    resolver: Word = ""
    new_key: bool = Field(False, description="Replace the signing key")


class NewPeer(PeerEntry):
    client_secret: Word = Field("", repr=False, description="For OAuth2; never shown again")


class NewPoint(CongestionPoint):
    sites: Names = ()


class RulesQuery(Request):
    point: Word = ""


class NewOffer(Request):
    point: records.Address
    power_kw: float = Field(ge=-1e9, le=1e9, description="Negative takes less from the grid")
    start: Time
    duration: Duration


class Approval(Request):
    price: Decimal | None = Field(None, ge=0, le=10**12, description="For the whole first option")


class TradeQuery(Page):
    status: Word = ""
    point: Word = ""
    period: date | None = None
    conversation: Word = ""


class MessageQuery(Page):
    conversation: Word = ""
    state: Word = ""


class TradeList(BaseModel):
    items: list[records.Trade]
    next: str | None


class MessageList(BaseModel):
    items: list[records.JournalEntry]
    next: str | None


class SignedView(BaseModel):
    signed: str = Field(description="The SignedMessage as it came or went")
    payload: str


class Conversation(BaseModel):
    conversation_id: str


def _one_of(field: str, given: str, known: list[str]) -> None:
    if given and given not in known:
        raise FieldError(field, f"must be one of {', '.join(known)}")


def _number(field: str, text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 18):
        raise FieldError(field, "must be a message's number")
    return int(text)


@route("PUT", "/usef")
async def init_usef(services: Services, body: NewParty) -> Party:
    """Set the aggregator's domain and market. The signing key is made once."""
    party = Party(**body.model_dump(exclude={"new_key"}))
    return await services.arrangements.init(party, new_key=body.new_key)


@route("GET", "/usef")
async def show_usef(services: Services) -> Party:
    """Show the aggregator's domain, market and public key."""
    return await services.arrangements.party()


@route("POST", "/usef/peers", 201)
async def add_peer(services: Services, body: NewPeer) -> PeerEntry:
    """Add or replace a grid operator or a reference operator."""
    entry = PeerEntry(**body.model_dump(exclude={"client_secret"}))
    return await services.arrangements.add_peer(entry, body.client_secret)


@route("GET", "/usef/peers")
async def list_peers(services: Services) -> list[PeerEntry]:
    """List the address book."""
    return await services.arrangements.listed(PEERS)


@route("DELETE", "/usef/peers/{name}", 204)
async def remove_peer(services: Services, key: str) -> None:
    """Remove a peer, named like DSO:dso.example."""
    await services.arrangements.remove_peer(key)


@route("POST", "/usef/peers/{name}/test")
async def greet_peer(services: Services, key: str) -> Conversation:
    """Send a peer a TestMessage."""
    return Conversation(conversation_id=await services.arrangements.greet(key))


@route("POST", "/usef/points", 201)
async def add_point(services: Services, body: NewPoint) -> CongestionPoint:
    """Add or replace a congestion point, and place sites at it."""
    point = CongestionPoint(**body.model_dump(exclude={"sites"}))
    return await services.arrangements.add_point(point, body.sites)


@route("GET", "/usef/points")
async def list_points(services: Services) -> list[CongestionPoint]:
    """List congestion points."""
    return await services.arrangements.listed(POINTS)


@route("DELETE", "/usef/points/{address}", 204)
async def remove_point(services: Services, key: str) -> None:
    """Stop trading at a point. Its open offers are revoked."""
    await services.arrangements.remove_point(key)


@route("POST", "/usef/contracts", 201)
async def add_contract(services: Services, body: Contract) -> Contract:
    """Add or replace a contract."""
    return await services.arrangements.add_contract(body)


@route("GET", "/usef/contracts")
async def list_contracts(services: Services) -> list[Contract]:
    """List contracts."""
    return await services.arrangements.listed(CONTRACTS)


@route("DELETE", "/usef/contracts/{name}", 204)
async def remove_contract(services: Services, key: str) -> None:
    """Remove a contract, named like dso.example:ID."""
    await services.arrangements.remove_contract(key)


@route("PUT", "/usef/rules")
async def set_rules(services: Services, body: OfferRules) -> OfferRules:
    """Set the rules under which offers go out without approval."""
    return await services.arrangements.set_rules(body)


@route("GET", "/usef/rules")
async def list_rules(services: Services) -> list[OfferRules]:
    """List the rules."""
    return await services.arrangements.listed(RULES)


@route("DELETE", "/usef/rules", 204)
async def clear_rules(services: Services, query: RulesQuery) -> None:
    """Remove a point's rules, or those for all points."""
    await services.arrangements.clear_rules(query.point)


@route("POST", "/usef/register")
async def update_register(services: Services) -> list[str]:
    """Update and query each reference operator's register now."""
    return await services.arrangements.update_register()


@route("POST", "/usef/trades", 201)
async def make_offer(services: Services, body: NewOffer) -> records.Trade:
    """Draft an unsolicited offer."""
    return await services.trades.offer(body.point, body.power_kw, body.start, body.duration)


@route("GET", "/usef/trades")
async def list_trades(services: Services, query: TradeQuery) -> TradeList:
    """List trades, oldest first."""
    _one_of("status", query.status, list(records.TradeStatus))
    found = await services.trades.page(**query.model_dump(exclude={"limit"}), limit=query.limit + 1)
    following = found[-2].id if len(found) > query.limit else None
    return TradeList(items=found[: query.limit], next=following)


@route("GET", "/usef/trades/{id}")
async def show_trade(services: Services, key: str) -> records.Trade:
    """Show a trade."""
    return await services.trades.get(key)


@route("POST", "/usef/trades/{id}/approve")
async def approve_offer(services: Services, key: str, body: Approval) -> records.Trade:
    """Send an offer that waits for approval."""
    return await services.trades.approve(key, body.price)


@route("POST", "/usef/trades/{id}/reject")
async def reject_offer(services: Services, key: str) -> records.Trade:
    """Make no offer, or revoke the one that is out."""
    return await services.trades.reject(key)


@route("GET", "/usef/messages")
async def list_messages(services: Services, query: MessageQuery) -> MessageList:
    """List the messages sent and received, oldest first."""
    _one_of("state", query.state, list(records.MessageState))
    after = _number("after", query.after or "0")
    found = await services.trades.messages(
        conversation=query.conversation, state=query.state, after=after, limit=query.limit + 1
    )
    following = str(found[-2].key) if len(found) > query.limit else None
    return MessageList(items=found[: query.limit], next=following)


@route("GET", "/usef/messages/{number}")
async def show_message(services: Services, key: str) -> SignedView:
    """Show a message as it was signed."""
    signed = await services.trades.signed(_number("number", key))
    return SignedView(
        signed=signed.decode(), payload=read_envelope(signed).unverified_payload.decode()
    )
