"""What the operator does about single trades."""

from datetime import date, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import partial
from uuid import uuid4

from sqlalchemy import Connection

from flexadr.profiles.uftp.orders import CENT
from flexadr.profiles.uftp.power import to_watts
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.store import journal, outbox, trades
from flexadr.vtn.store.shelves import PEERS, POINTS
from flexadr.vtn.trading import offering, quoting
from flexadr.vtn.trading.desk import OUTBOX_KIND, Desk, DeskService
from flexadr.vtn.trading.records import (
    UNSENT,
    JournalEntry,
    Trade,
    TradeStatus,
    peer_name,
)


class Trades(DeskService):
    async def get(self, trade_id: str) -> Trade:
        return await self._database.read(partial(trades.get, trade_id=trade_id))

    async def page(
        self,
        *,
        status: str = "",
        point: str = "",
        period: date | None = None,
        conversation: str = "",
        after: str = "",
        limit: int | None = None,
    ) -> list[Trade]:
        """Oldest first, from past the trade with the id `after`."""
        each = trades.columns
        equal = (
            (each.status, status),
            (each.point, point),
            (each.period, str(period or "")),
            (each.conversation_id, conversation.lower()),
        )

        def work(connection: Connection) -> list[Trade]:
            where = [column == wanted for column, wanted in equal if wanted]
            where += [trades.after(connection, after)] if after else []
            return trades.find(connection, *where, limit=limit)

        return await self._database.read(work)

    async def offer(self, point: str, power_kw: float, start: datetime, length: timedelta) -> Trade:
        """An unsolicited offer of up to that change. It needs approval like any other."""
        trade_id, conversation_id = new_id("trade"), str(uuid4())

        def work(desk: Desk) -> Trade:
            dso = POINTS.get(desk.connection, point).dso
            contract = desk.contract(dso, point, None)
            period, numbers = desk.market.isps_between(start, start + length)
            if start <= desk.now or not to_watts(power_kw):
                raise FieldError("start" if power_kw else "power_kw", "must be ahead, and not 0")
            if contract.power == "cap":
                raise ConflictError("that point trades caps, which are offered only on request")
            trade = Trade(
                id=trade_id,
                status=TradeStatus.REQUESTED,
                dso=dso,
                point=point,
                period=period,
                start=start,
                end=start + length,
                expires_at=start,
                conversation_id=conversation_id,
                version=PEERS.get(desk.connection, peer_name(dso)).version,
                wanted_w=dict.fromkeys(numbers, to_watts(power_kw)),
            )
            offering.draft(desk, trade)
            return trades.get(desk.connection, trade.id)

        return await self._write(work)

    async def approve(self, trade_id: str, price: Decimal | None = None) -> Trade:
        """`price` replaces that of the first option, and the others' follow in proportion."""

        def work(desk: Desk) -> Trade:
            trade = trades.get(desk.connection, trade_id)
            if trade.status is not TradeStatus.AWAITING_APPROVAL or trade.expires_at <= desk.now:
                raise ConflictError(f"{trade.id} is {trade.status}, so it cannot be approved")
            if not quoting.still_holds(desk, trade):
                raise ConflictError("the sites can no longer deliver it; a new draft will follow")
            if price is not None:
                sizes = [abs(sum(each.power_w.values())) or 1 for each in trade.options]
                prices = ((price * size / sizes[0]).quantize(CENT, ROUND_HALF_UP) for size in sizes)
                pairs = zip(trade.options, prices, strict=True)
                trade = trade.but(
                    options=tuple(o.model_copy(update={"price": p}) for o, p in pairs)
                )
            offering.send(desk, trade.but(status=TradeStatus.APPROVED))
            return trades.get(desk.connection, trade_id)

        return await self._write(work)

    async def reject(self, trade_id: str) -> Trade:
        """Make no offer, or revoke the one that is out."""

        def work(desk: Desk) -> Trade:
            trade = trades.get(desk.connection, trade_id)
            if trade.status not in (*UNSENT, TradeStatus.OFFERED):
                raise ConflictError(f"{trade.id} is {trade.status}, so it cannot be taken back")
            is_out = trade.status is TradeStatus.OFFERED
            status = TradeStatus.REVOKED if is_out else TradeStatus.DECLINED
            return offering.withdraw(desk, trade, status, "by the operator")

        return await self._write(work)

    async def messages(
        self, *, conversation: str = "", state: str = "", after: int = 0, limit: int | None = None
    ) -> list[JournalEntry]:
        """Oldest first. A queued one says why its peer has not been reached."""
        each = journal.columns
        equal = ((each.conversation_id, conversation.lower()), (each.state, state))
        where = [each.key > after, *(column == wanted for column, wanted in equal if wanted)]

        def work(connection: Connection) -> list[JournalEntry]:
            faults = {
                int(letter.reference): letter.fault
                for kind, peer in outbox.lanes(connection)
                if kind == OUTBOX_KIND
                for letter in outbox.first_of(connection, kind, peer)
            }
            return [
                entry.model_copy(update={"remark": entry.remark or faults.get(entry.key, "")})
                for entry in journal.entries(connection, *where, limit=limit)
            ]

        return await self._database.read(work)

    async def signed(self, key: int) -> bytes:
        return await self._database.read(partial(journal.signed_of, key=key))
