"""Offers that wait, disputes, and each UFTP conversation as a timeline."""

from decimal import Decimal

from aiohttp import web
from sqlalchemy import Connection

from flexadr.vtn.api import trading as api
from flexadr.vtn.console import charts, pasted, wording
from flexadr.vtn.console.visit import PAGE_SIZE, Visit, action, page, redirect
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.oversight import market
from flexadr.vtn.store.shelves import PARTY
from flexadr.vtn.trading.records import Trade, TradeStatus

_MAX_CARDS = 12
_MAX_MESSAGES = 200
_MAX_SHOWN_CHARACTERS = 200_000


def mean_kw(watts: dict[int, int]) -> float | None:
    return sum(watts.values()) / len(watts) / 1000 if watts else None


def _path(trade: Trade) -> str:
    return f"/conversations/{wording.segment(trade.conversation_id)}"


@page("/trading")
async def trading(visit: Visit) -> web.Response:
    def work(connection: Connection) -> dict[str, object]:
        counts = market.trade_counts(connection)
        status = visit.asked("status") if visit.asked("status") in counts else ""
        paging = visit.paging(counts[status] if status else sum(counts.values()))
        chosen = [TradeStatus(status)] if status else []
        return {
            "party": PARTY.find(connection, ""),
            "counts": counts,
            "paging": paging,
            "waiting": market.latest_trades(
                connection, [TradeStatus.AWAITING_APPROVAL], 0, _MAX_CARDS
            ),
            "disputes": market.latest_trades(connection, [TradeStatus.DISPUTED], 0, _MAX_CARDS),
            "trades": market.latest_trades(connection, chosen, paging.offset, PAGE_SIZE),
        }

    return visit.render("trading", mean_kw=mean_kw, **await visit.read(work))


@page("/conversations")
async def conversations(visit: Visit) -> web.Response:
    paging = visit.paging(await visit.read(market.conversation_count))
    found = await visit.read(lambda each: market.conversations(each, paging.offset, PAGE_SIZE))
    return visit.render("conversations", conversations=found, paging=paging)


@page("/conversations/{key}")
async def conversation(visit: Visit) -> web.Response:
    return await _conversation(visit, visit.key)


async def _conversation(visit: Visit, conversation_id: str) -> web.Response:
    service = visit.services.trades
    trades = await service.page(conversation=conversation_id, limit=_MAX_CARDS)
    messages = await service.messages(conversation=conversation_id, limit=_MAX_MESSAGES)
    if not (trades or messages):
        raise NotFoundError(f"there is no conversation {conversation_id!r}")
    related = await visit.read(lambda each: market.related_messages(each, trades))
    return visit.render(
        "conversation",
        conversation_id=conversation_id.lower(),
        party=await visit.read(lambda each: PARTY.find(each, "")),
        trades=[(trade, charts.trade_chart(trade, visit.zone)) for trade in trades],
        messages=sorted({m.key: m for m in (*related, *messages)}.values(), key=lambda m: m.key),
        mean_kw=mean_kw,
    )


@page("/messages/{key}")
async def message(visit: Visit) -> web.Response:
    payload = (await visit.act(api.show_message, key=visit.key)).payload
    text = payload[:_MAX_SHOWN_CHARACTERS].replace("><", ">\n<")
    return visit.render("message", text=text, is_cut=len(payload) > _MAX_SHOWN_CHARACTERS)


@action("/trades/{key}/approve")
async def approve(visit: Visit) -> web.Response:
    form, trade = visit.form, await visit.services.trades.get(visit.key)
    field = f"price-{trade.id}"
    with form.checking(field, {"price": field}):
        price = Decimal(repr(pasted.read_number(form[field]))) if form[field] else None
        await visit.act(api.approve_offer, key=trade.id, body=api.Approval(price=price))
        return redirect(_path(trade), done="approved")
    if trade.status is not TradeStatus.AWAITING_APPROVAL:  # its field is no longer on the page
        form.errors[""] = form.errors.pop(field)
    return await _conversation(visit, trade.conversation_id)


@action("/trades/{key}/reject")
async def reject(visit: Visit) -> web.Response:
    return redirect(_path(await visit.act(api.reject_offer, key=visit.key)), done="withdrawn")
