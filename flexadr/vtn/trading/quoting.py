"""What the sites at a point can safely give for a trade, and at what price."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Decimal

import numpy as np

from flexadr.core.flexmap import Direction
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.portfolio.dispatch import Dispatch, make_offer
from flexadr.portfolio.offer import SMALLEST_KW, NoOfferError, offer_from
from flexadr.portfolio.schedule import Schedule, Turn
from flexadr.profiles.uftp.orders import CENT
from flexadr.profiles.uftp.power import Watts, to_watts
from flexadr.vtn.fleet.claims import Claims
from flexadr.vtn.fleet.maps import expected_kw
from flexadr.vtn.fleet.survey import Survey, survey
from flexadr.vtn.store import holds, placements
from flexadr.vtn.store.shelves import POINTS
from flexadr.vtn.trading.desk import Desk
from flexadr.vtn.trading.records import SOLD, UNSENT, OfferRules, Option, Trade, TradeStatus

_TOLERATED_SHORTFALL = 0.01
_REBOUND_ROUNDS = 4


def grid_of(trade: Trade) -> TimeGrid:
    return TimeGrid(trade.start, trade.isp_duration, len(trade.wanted_w))


def direction_of(trade: Trade) -> Direction:
    """A cap on feed-in is negative, and is kept by taking more."""
    is_negative = min(trade.wanted_w.values()) < 0
    return Direction.DECREASE if is_negative != trade.is_cap else Direction.INCREASE


def kw_of(watts: Watts) -> Floats:
    return np.array([watts[n] for n in sorted(watts)], np.float64) / 1000


def reservations_for(desk: Desk, trade: Trade) -> list[Trade]:
    """Those of its contract, whose sites it may draw on."""
    contract_id = desk.contract(trade.dso, trade.point, trade.contract_id).id or trade.contract_id
    reserved = desk.trades_at(trade.point, trade.period, TradeStatus.RESERVED)
    return [each for each in reserved if each.contract_id == contract_id]


class _Basis:
    """The sites at a trade's point, as they are now."""

    def __init__(self, desk: Desk, trade: Trade) -> None:
        self._desk, self._trade = desk, trade
        self.rules = desk.rules(trade.point) or OfferRules()
        self.grid, self.direction = grid_of(trade), direction_of(trade)
        self.sites = placements.sites(desk.connection, placements.behind(trade.point))
        own = [trade.id, *(each.id for each in reservations_for(desk, trade))]
        point = POINTS.find(desk.connection, trade.point)
        self.survey: Survey = survey(
            desk.connection,
            desk.context,
            self.sites,
            self.grid,
            [self.direction],
            own=own,
            margin=self.rules.safety_margin,
            programme=point.programme if point else "",
        )
        self.claims = Claims(desk.connection, self.grid, own)
        self.conditions = replace(self.survey.conditions, spread=self.rules.spread)

    def baseline_kw(self) -> Floats:
        each = expected_kw(self._desk.connection, self.sites, self.grid, self._desk.now)
        total: Floats = each.sum(axis=0)
        return total

    def change_kw(self, power_w: Watts) -> Floats:
        """What the sites must do for the meters to show that power."""
        trade, change_kw, sign = self._trade, kw_of(power_w), self.direction.sign
        if trade.is_cap:
            change_kw = change_kw - self.baseline_kw()
        elif trade.baseline_w:
            offset_kw = kw_of(trade.baseline_w) - self.baseline_kw()
            change_kw = (change_kw + offset_kw) * (change_kw != 0)
        return sign * np.maximum(sign * change_kw, 0)

    def offer(self, change_kw: Floats) -> Dispatch:
        return make_offer(self.survey.fleet, change_kw, self.conditions)

    def why_not(self) -> str:
        reasons = Counter(self.survey.left_out.values())
        for ven_id in self.survey.maps.keys() - self.survey.left_out.keys():
            try:
                offer_from(self.survey.maps[ven_id], self.direction)
            except NoOfferError as reason:
                reasons[str(reason)] += 1
        why = "; ".join(f"{reason} ({count})" for reason, count in reasons.most_common(5))
        return f"no site can take part: {why or 'none fits the request and the limits'}"


@dataclass(frozen=True, slots=True)
class _Choice:
    """Sites for a trade; `turns` is None if there are none to hold, and `reason` is "" if all is
    well."""

    claims: Claims
    turns: Sequence[Turn] | None
    reason: str = ""
    options: tuple[Option, ...] = ()


def _hold(desk: Desk, trade: Trade, choose: Callable[[Desk, Trade], _Choice]) -> _Choice:
    """Choose beside the writes, and again if another claim has come between."""
    terms = desk.rules(trade.point), desk.contract(trade.dso, trade.point, trade.contract_id)
    key = (choose, trade.model_dump_json(), *terms, *_volume_left_kw(desk, trade).tolist())
    choice = desk.prepared(
        key,
        lambda reading: choose(reading, trade),
        lambda found: found.claims.still_free(desk.connection, found.turns or ()),
    )
    if choice.turns is not None:
        holds.put(desk.connection, trade.id, choice.turns)
    return choice


def quote(desk: Desk, trade: Trade) -> tuple[Option, ...]:
    """Hold the sites for the first option, which is the largest. Raises `NoOfferError`."""
    choice = _hold(desk, trade, _choose_for_quote)
    if choice.reason:
        raise NoOfferError(choice.reason)
    return choice.options


def _choose_for_quote(desk: Desk, trade: Trade) -> _Choice:
    basis = _Basis(desk, trade)
    try:
        return _priced(desk, trade, basis)
    except NoOfferError as reason:
        return _Choice(basis.claims, None, str(reason))


def _priced(desk: Desk, trade: Trade, basis: _Basis) -> _Choice:
    if not basis.sites:
        raise NoOfferError("no site is placed at this point")
    need_kw = basis.change_kw(trade.wanted_w)
    # Against an agreed baseline, the sites must also make up its distance from their own.
    offset_kw = 0.0 if trade.is_cap else need_kw - kw_of(trade.wanted_w)
    sign, left_kw = basis.direction.sign, _volume_left_kw(desk, trade)
    wanted_kw = sign * np.clip(left_kw + sign * offset_kw, 0, np.abs(need_kw))
    full = _within_rebound_room(desk, trade, basis, wanted_kw)
    sold_kw = np.minimum(sign * (full.power_kw - offset_kw), left_kw)
    if sold_kw.max() < SMALLEST_KW and (need_kw.any() or not trade.is_cap):
        raise NoOfferError(basis.why_not() if wanted_kw.any() else "the maximum volume is reached")
    sizes, point = {"full": full}, POINTS.find(desk.connection, trade.point)
    if point and point.mutex_offers and not (trade.is_cap or trade.baseline_w):
        half = basis.offer(full.power_kw / 2)
        sizes |= {"half": half} if np.abs(half.power_kw).max() >= SMALLEST_KW else {}
    if trade.baseline_w and not trade.is_cap:
        sizes["full"] = replace(full, power_kw=sign * np.maximum(sold_kw, 0))
    options = (_option(desk, trade, basis, name, each, need_kw) for name, each in sizes.items())
    return _Choice(basis.claims, full.schedule.turns, options=tuple(options))


def _volume_left_kw(desk: Desk, trade: Trade) -> Floats:
    rules = desk.rules(trade.point) or OfferRules()
    left_kw = np.full(len(trade.wanted_w), rules.max_kw or np.inf)
    for other in desk.trades_at(trade.point, trade.period, *UNSENT, TradeStatus.OFFERED, *SOLD):
        if other.id != trade.id and not other.is_cap:
            watts = other.ordered_w or (other.options[0].power_w if other.options else {})
            left_kw -= np.abs(kw_of({n: watts.get(n, 0) for n in trade.wanted_w}))
    return left_kw.clip(min=0)


def _within_rebound_room(desk: Desk, trade: Trade, basis: _Basis, wanted_kw: Floats) -> Dispatch:
    """Less is offered until what comes back fits the bands of the request's other ISPs."""
    day, against = desk.market.grid(trade.period), -basis.direction.sign
    room_w = {n: trade.room_w.get(n, against * np.inf) for n in range(1, day.count + 1)}
    room_kw = np.maximum(against * np.array(list(room_w.values())) / 1000, 0) + SMALLEST_KW
    for _ in range(_REBOUND_ROUNDS):
        found = basis.offer(wanted_kw)
        back_kw = against * Schedule(day, found.schedule.turns).change_kw()
        if (excess := float((back_kw / room_kw).max())) <= 1:
            return found
        wanted_kw = found.power_kw / excess * (1 - _TOLERATED_SHORTFALL)
    raise NoOfferError("the request leaves no room for the rebound")


def _option(
    desk: Desk, trade: Trade, basis: _Basis, name: str, given: Dispatch, need_kw: Floats
) -> Option:
    rules, power_kw = basis.rules, given.power_kw
    energy_kwh = Decimal(f"{np.abs(power_kw).sum() * basis.grid.step_h:.6f}")
    cost = Decimal(f"{max(given.cost, 0) * (1 + rules.margin):.6f}")
    agreed = desk.contract(trade.dso, trade.point, trade.contract_id).price_per_kwh
    price = (
        max(cost, rules.min_price_per_kwh * energy_kwh) if agreed is None else agreed * energy_kwh
    )
    least = Decimal(f"{given.schedule.least_factor():.6f}").quantize(CENT, ROUND_CEILING)
    if trade.is_cap:  # the cap that was asked, or the nearest that can be kept
        missing_kw = need_kw - power_kw
        power_kw = kw_of(trade.wanted_w) - missing_kw * (np.abs(missing_kw) > 2 * SMALLEST_KW)
        least = Decimal(1)
    return Option(
        reference=name,
        price=price.quantize(CENT, ROUND_CEILING),
        min_activation=max(least, rules.min_activation),
        power_w=dict(zip(sorted(trade.wanted_w), map(to_watts, power_kw), strict=True)),
    )


def still_holds(desk: Desk, trade: Trade) -> bool:
    """Whether the offer can be delivered, if need be by other sites or without its margins."""
    return not _hold(desk, trade, _choose_again).reason


def _choose_again(desk: Desk, trade: Trade) -> _Choice:
    basis = _Basis(desk, trade)
    need_kw, careful = basis.change_kw(trade.options[0].power_w), basis.conditions
    barred = {key: 0.0 for key, share in (careful.reliance or {}).items() if not share}
    bare = replace(careful, margin=0, reliance=dict.fromkeys(basis.survey.ven_ids, 1.0) | barred)
    for conditions in (careful, bare):
        found = make_offer(basis.survey.fleet, need_kw, conditions)
        if (found.shortfall_kw <= _TOLERATED_SHORTFALL * np.abs(need_kw)).all():
            return _Choice(basis.claims, found.schedule.turns)
    return _Choice(basis.claims, None, "the flexibility is gone")


def reserve(desk: Desk, trade: Trade) -> str:
    """Hold sites for a contract's reservation. Returns what is wrong, or ""."""
    return _hold(desk, trade, _choose_for_reservation).reason


def _choose_for_reservation(desk: Desk, trade: Trade) -> _Choice:
    basis = _Basis(desk, trade)
    found = basis.offer(kw_of(trade.wanted_w))
    reason = "the sites cannot give all that is reserved" if found.shortfall_kw.any() else ""
    return _Choice(basis.claims, found.schedule.turns, reason)
