"""The task that moves each trade on when its time comes. A step is one transaction."""

from contextlib import AbstractAsyncContextManager
from datetime import datetime
from functools import partial

from flexadr.core.times import MINUTE
from flexadr.vtn.services.background import in_rounds, log_fault
from flexadr.vtn.store import trades
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.shelves import PEERS
from flexadr.vtn.trading import fulfilling, offering, register
from flexadr.vtn.trading.desk import Desk, Office
from flexadr.vtn.trading.records import UNSOLD, TradeStatus

_STEPS = {
    TradeStatus.RESERVED: offering.keep_reserved,
    TradeStatus.REQUESTED: offering.draft,
    TradeStatus.AWAITING_APPROVAL: offering.review_draft,
    TradeStatus.APPROVED: offering.send,
    TradeStatus.OFFERED: offering.review_offer,
    TradeStatus.ORDERED: fulfilling.deliver,
    TradeStatus.DELIVERED: fulfilling.meter,
}


class Trader:
    def __init__(self, office: Office) -> None:
        self._office = office
        self._clock, self._database = office.context.clock, office.context.database

    def running(self) -> AbstractAsyncContextManager[None]:
        return in_rounds(self._clock, self._office.alarm, "trading", self._round)

    async def _round(self) -> datetime | None:
        for trade_id in await self._database.read(partial(trades.due, now=self._clock.now())):
            try:
                await self._office.write(partial(self._step, trade_id))
            except Exception as error:  # one trade's fault must not hold up the others
                log_fault(f"{trade_id} is held up", error)
                await self._database.write(partial(self._postpone, trade_id))
        self._office.alarm.set(await self._database.read(trades.next_due))
        if not await self._database.read(PEERS.all):
            return None
        return await self._database.write(lambda t: register.keep_up(Desk(self._office, t)))

    def _step(self, trade_id: str, desk: Desk) -> None:
        trade = trades.get(desk.connection, trade_id)
        if trade.status in UNSOLD and trade.expires_at <= desk.now:
            why = trade.reason or f"it was still {trade.status}"
            desk.close(trade, TradeStatus.EXPIRED, why)
        elif step := _STEPS.get(trade.status):
            step(desk, trade)
        else:
            desk.save(trade, None)

    def _postpone(self, trade_id: str, transaction: Transaction) -> None:
        later = self._clock.now() + MINUTE
        trades.make_due(transaction.connection, later, trades.columns.id == trade_id)
