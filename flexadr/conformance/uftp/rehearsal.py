"""The scripts that the command line runs: one whole trade, and a register that stays open."""

import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

from flexadr.adapters.uftp.peer import Peer
from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.conformance.uftp.narration import narrate
from flexadr.conformance.uftp.party import Exchange, NoAnswerError, Party
from flexadr.conformance.uftp.reference_operator import ReferenceOperator
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, MINUTE
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp import parts
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.rules import rejects

Say = Callable[[str], None]

_LEAST_NOTICE = 5 * MINUTE
_PAUSE = timedelta(seconds=3)


@dataclass(frozen=True)
class Trade:
    point: str
    span: tuple[datetime, datetime]
    kw: float
    max_price: Decimal | None = None
    contract_id: str | None = None
    error: Decimal = Decimal(0)
    settle_now: bool = False


def trade_span(
    market: Market, now: datetime, start: datetime | None, duration: timedelta
) -> tuple[datetime, datetime]:
    """Without `start`, the first span that gives five minutes' notice and fits in one day."""
    if start is None:
        period, number = market.isp_at(now + _LEAST_NOTICE)
        start = market.isp_end(period, number)
        if start + duration > market.grid(period).end:
            start = market.grid(period + DAY).start
    if start <= now:
        raise InputError(f"the start, {start.isoformat()}, is past; choose a later one")
    market.isps_between(start, start + duration)
    return start, start + duration


def introduce(party: Party, say: Say, point: str | None = None) -> None:
    """Tell the user who this is and what to paste, and from then on every exchange."""
    me = party.identity
    line = f"flexadr usef peer add {me.domain} --role {me.role} --key {me.public_key}"
    line += f" --url {party.url}"
    if point:
        line += f" && flexadr usef point add {shlex.quote(point)} --dso {me.domain}"
    for text in (f"domain  {me.domain}", f"key     {me.public_key}", f"url     {party.url}"):
        say(text)
    say("A flexadr aggregator learns of it by:")
    say(f"  {line}")
    say("Until then it refuses our messages, and they are sent again.")

    def tell(exchange: Exchange) -> None:
        say(narrate(exchange))

    party.on_exchange = tell
    party.on_refusal = lambda error: say(f"refused a post with HTTP {error.status}: {error}")
    party.retry_delay = lambda attempts: _PAUSE  # somebody is at the keyboard, pasting that line


async def run_trade(
    operator: GridOperator, peer: Peer, trade: Trade, say: Say
) -> m.FlexSettlementResponse:
    """From request to settlement. Raises RefusedError at a step that fails."""
    operator.add_peer(peer)
    operator.add_point(trade.point)
    request = await _request(operator, peer, trade)
    order = await operator.buy(request, trade.max_price)
    await operator.accepted(order)
    if not trade.settle_now:
        say(f"waiting for delivery to end at {operator.end_of(order).isoformat()}, and metering")
        await operator.clock.sleep_until(operator.end_of(order))
        with suppress(NoAnswerError):
            await operator.metering(order)
    ordered_w, baseline_w = operator.purchase(order).watts, operator.baseline(order)
    if not baseline_w:
        say("no D-Prognosis came, so the baseline is taken as zero and any metering is not used")
    actual_w = operator.metered(order) if baseline_w else {}
    if unread := ordered_w.keys() - actual_w.keys():
        say(f"{len(unread)} ordered ISPs have no metering; they are billed as delivered in full")
    baseline_w = dict.fromkeys(ordered_w, 0) | baseline_w
    actual_w = {n: baseline_w[n] + power_w for n, power_w in ordered_w.items()} | actual_w
    settlement = await operator.settle(
        peer,
        [order],
        actual_w={order.order_reference: actual_w},
        baseline_w={order.order_reference: baseline_w},
        error=trade.error,
    )
    response = await operator.accepted(settlement)
    assert isinstance(response, m.FlexSettlementResponse)
    operator.settled_until[peer.domain] = settlement.period_end
    return response


async def _request(operator: GridOperator, peer: Peer, trade: Trade) -> m.FlexRequest:
    """The point may be added a moment after the peer, so a refusal of it is tried again."""
    for attempts_left in (2, 1, 0):
        request = await operator.request(
            peer, trade.point, trade.span, trade.kw, contract_id=trade.contract_id
        )
        response = await operator.answer(request)
        about_point = "congestion" in (response.rejection_reason or "").lower()
        if not (attempts_left and rejects(response) and about_point):
            break
        await operator.clock.sleep(_PAUSE)
    await operator.accepted(request)
    return request


def seed_register(
    operator: ReferenceOperator, dso_domain: str, point: str, connections: list[str]
) -> None:
    """Register a point from today on, as its grid operator would have."""
    today = operator.market.period_at(operator.clock.now())
    behind = (parts.DatedConnection(entity_address=c, start_period=today) for c in connections)
    entry = parts.DatedPoint(
        entity_address=point,
        start_period=today,
        mutex_offers_supported=True,
        day_ahead_redispatch_by="AGR",
        connections=tuple(behind),
    )
    operator.register_point(dso_domain, entry)
