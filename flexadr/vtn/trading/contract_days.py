"""A settlement's contract items, checked against our own messages and trades."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.contracts import ContractDay, contract_differences
from flexadr.profiles.uftp.power import Watts, requested_watts, to_watts, watts_of
from flexadr.profiles.uftp.settlement import in_short
from flexadr.vtn.store import journal, trades
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import SOLD, TradeStatus, peer_name

_OFFERED = (TradeStatus.OFFERED, TradeStatus.EXPIRED, *SOLD)


def contract_id_of(desk: Desk, dso: str, point: str, named: str | None) -> str:
    return named or desk.contract(dso, point, None).id


def faults(desk: Desk, settlement: m.FlexSettlement) -> dict[tuple[str, date], str]:
    """By contract and day, where the item differs. One that names no contract is a placeholder,
    and so are caps, whose power is no amount that can be reserved."""
    dso, days = settlement.sender_domain, dict[date, _Day]()
    found: dict[tuple[str, date], list[str]] = defaultdict(list)
    for item in settlement.contracts:
        contract = desk.contract(dso, "", item.contract_id)
        if not item.contract_id or contract.power == "cap":
            continue
        for billed in item.periods:
            key = (item.contract_id, billed.period)
            if not settlement.period_start <= billed.period <= settlement.period_end:
                found[key] += ["that day is not in the settlement's range"]
                continue
            if billed.period not in days:
                days[billed.period] = _Day(desk, dso, billed.period)
            own, count = days[billed.period].of(item.contract_id), desk.market.grid(key[1]).count
            found[key] += contract_differences(billed, own, count, to_watts(contract.tolerance_kw))
    return {
        key: f"Contract {key[0]:.100} on {key[1]}: {in_short(reasons)}"
        for key, reasons in found.items()
        if reasons
    }


def _total(parts: Iterable[Watts]) -> Watts:
    total: Counter[int] = Counter()
    for watts in parts:
        total.update({number: abs(power) for number, power in watts.items()})
    return total


class _Day:
    """All that stands with one grid operator for one day, by contract."""

    def __init__(self, desk: Desk, dso: str, period: date) -> None:
        self._reserved: dict[str, dict[str, Watts]] = defaultdict(dict)  # then by point
        self._requested: dict[str, dict[str, Watts]] = defaultdict(dict)  # then by conversation
        self._offered: dict[str, list[Watts]] = defaultdict(list)
        self._ordered: dict[str, list[Watts]] = defaultdict(list)
        kinds = journal.columns.type.in_((m.FlexReservationUpdate.tag(), m.FlexRequest.tag()))
        where = (journal.stands_with(peer_name(dso)), journal.columns.period == str(period))
        for each in journal.messages(desk.connection, kinds, *where):
            if isinstance(each, m.FlexReservationUpdate):
                self._reserved[each.contract_id][each.congestion_point] = watts_of(each.isps)
            elif isinstance(each, m.FlexRequest):
                under = contract_id_of(desk, dso, each.congestion_point, each.contract_id)
                most_w = {n: most for n, (_, most) in requested_watts(each).items()}
                self._requested[under][each.conversation_id.lower()] = most_w
        columns = trades.columns
        where = (columns.dso == dso, columns.period == str(period))
        for trade in trades.find(desk.connection, *where, columns.status.in_(_OFFERED)):
            under = contract_id_of(desk, dso, trade.point, trade.contract_id)
            self._ordered[under].append(trade.ordered_w)
            if trade.offer_id:
                self._offered[under].append(trade.options[0].power_w)

    def of(self, contract_id: str) -> ContractDay:
        reserved = self._reserved[contract_id]
        return ContractDay(
            _total(reserved.values()) if reserved else None,
            _total(self._requested[contract_id].values()),
            _total(self._offered[contract_id]),
            _total(self._ordered[contract_id]),
        )
