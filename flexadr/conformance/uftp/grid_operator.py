"""A grid operator to rehearse against. Each step of a trade is one method."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from uuid import uuid4

from flexadr.adapters.uftp.peer import Peer
from flexadr.conformance.uftp.buying import Choice, choose
from flexadr.conformance.uftp.party import Party
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.times import DAY
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp import parts, power
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.orders import Purchase, activate, purchase_of
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.responses import respond
from flexadr.profiles.uftp.rules import Knowledge
from flexadr.profiles.uftp.rules.knowledge import same_id
from flexadr.profiles.uftp.rules.references import same_place
from flexadr.profiles.uftp.settlement import Terms, new_settlement, settle_order, settles
from flexadr.profiles.uftp.signing import Identity, parse_address

WattsByOrder = Mapping[str, power.Watts]  # by OrderReference


class GridOperator(Party):
    """Power is a change from the aggregator's prognosis, in kW; less consumption is negative.

    Steps return the message once it is delivered; wait for the verdict with `accepted`.
    """

    def __init__(
        self, identity: Identity, clock: Clock, market: Market | None = None, port: int = 0
    ) -> None:
        super().__init__(identity, clock, market, port)
        self.terms = Terms()
        self.needs_baseline = False
        self.settled_until: dict[str, date] = {}  # by aggregator, from before this object's time
        self._meters: dict[str, set[str] | None] = {}

    def add_point(self, address: str, meters: Collection[str] | None = None) -> None:
        """`meters` are the EANs behind the point. Without them, every meter counts toward it."""
        eans = None if meters is None else {ean.upper() for ean in meters}
        self._meters[parse_address(address)] = eans

    def knowledge(self, domain: str | None) -> Knowledge:
        known = super().knowledge(domain)
        return replace(known, points=self._meters, needs_baseline=self.needs_baseline)

    def accept(self, request: m.Message) -> m.Message:
        if not isinstance(request, m.DPrognosis):
            return super().accept(request)
        orders = [
            parts.OrderStatus(flex_order_message_id=order.message_id, is_validated=True)
            for order in self.orders(request.sender_domain)
            if same_place(order, request)
        ]
        return respond(request, self.identity.domain, self.clock.now(), orders=orders)

    async def reserve(
        self, peer: Peer, point: str, span: tuple[datetime, datetime], kw: float, contract_id: str
    ) -> m.FlexReservationUpdate:
        """Say how much of a contract stays reserved. The rest of that day is released."""
        period, numbers = self.market.isps_between(*span)
        day = range(1, self.market.grid(period).count + 1)
        watts = {n: power.to_watts(kw) if n in numbers else 0 for n in day}
        update = m.FlexReservationUpdate(
            **self.header(peer),
            **self.market.flex_header(period, point),
            contract_id=contract_id,
            reference=str(uuid4()),
            isps=power.isp_elements(parts.PowerIsp, watts),
        )
        return await self.send(peer, update)

    async def request(
        self,
        peer: Peer,
        point: str,
        span: tuple[datetime, datetime],
        kw: float,
        *,
        room_kw: float | None = None,
        expires: datetime | None = None,
        contract_id: str | None = None,
    ) -> m.FlexRequest:
        """Ask for a change of up to `kw` over whole ISPs of one day, by default until they start.

        The day's other ISPs have `room_kw` either way for rebound; by default ten times `kw`.
        """
        period, numbers = self.market.isps_between(*span)
        wanted_w = power.to_watts(kw)
        room_w = abs(10 * wanted_w if room_kw is None else power.to_watts(room_kw))
        if not wanted_w:
            raise InputError("a request needs a change of a watt or more")
        isps = tuple(
            parts.RequestIsp(
                start=n,
                disposition="Requested" if n in numbers else "Available",
                min_power=min(wanted_w, 0) if n in numbers else -room_w,
                max_power=max(wanted_w, 0) if n in numbers else room_w,
            )
            for n in range(1, self.market.grid(period).count + 1)
        )
        self._meters.setdefault(parse_address(point), None)
        request = m.FlexRequest(
            **self.header(peer),
            **self.market.flex_header(period, point),
            revision=1,
            expiration_date_time=expires or span[0],
            contract_id=contract_id,
            isps=isps,
        )
        return await self.send(peer, request)

    async def offers(
        self, request: m.FlexRequest, patience: timedelta | None = None
    ) -> list[m.FlexOffer]:
        """The offers on a request that can still be ordered, once there is one."""

        def is_open(offer: m.FlexOffer) -> bool:
            if not same_id(offer.flex_request_message_id, request.message_id):
                return False
            closers: list[m.FlexOrder | m.FlexOfferRevocation] = [
                *self.standing(m.FlexOrder, offer.sender_domain),
                *self.standing(m.FlexOfferRevocation, offer.sender_domain),
            ]
            closed = any(same_id(each.flex_offer_message_id, offer.message_id) for each in closers)
            return not closed and self.clock.now() < offer.expiration_date_time

        return await self.wait_for(m.FlexOffer, is_open, patience)

    async def buy(self, request: m.FlexRequest, max_price: Decimal | None = None) -> m.FlexOrder:
        """Wait for offers and order the best, in part if `max_price` does not buy it whole."""
        return await self.order(choose(request, await self.offers(request), max_price))

    async def order(self, choice: Choice) -> m.FlexOrder:
        offer, bought = choice.offer, activate(choice.option, choice.factor)
        peer = self.peer(offer.sender_domain, Role.AGR)
        prognosis_id = offer.d_prognosis_message_id
        if prognosis_id is None and offer.baseline_reference is None:
            prognoses = [
                p for p in self.standing(m.DPrognosis, peer.domain) if same_place(p, offer)
            ]
            prognosis_id = prognoses[-1].message_id if prognoses else None
        order = m.FlexOrder(
            **self.header(peer, offer.conversation_id),
            **self.market.flex_header(offer.period, offer.congestion_point),
            flex_offer_message_id=offer.message_id,
            contract_id=offer.contract_id,
            d_prognosis_message_id=prognosis_id,
            baseline_reference=offer.baseline_reference,
            price=bought.price,
            currency=offer.currency,
            order_reference=str(uuid4()),
            option_reference=choice.option.option_reference,
            activation_factor=choice.factor,
            isps=power.isp_elements(parts.PowerIsp, bought.watts, like=choice.option.isps),
        )
        return await self.send(peer, order)

    def orders(self, domain: str) -> list[m.FlexOrder]:
        """The orders that an aggregator has confirmed."""
        answered = {
            each.reference_id.lower() for each in self.standing(m.FlexOrderResponse, domain)
        }
        return [o for o in self.standing(m.FlexOrder, domain) if o.message_id.lower() in answered]

    def purchase(self, order: m.FlexOrder) -> Purchase:
        known = self.knowledge(order.recipient_domain)
        offers = known.cited(m.FlexOffer, order.flex_offer_message_id, order)
        return purchase_of(order, offers[0] if offers else None)

    def baseline(self, order: m.FlexOrder) -> dict[int, int]:
        """Watts by ISP from the prognosis that the order names; empty if it names none."""
        for prognosis in self.standing(m.DPrognosis, order.recipient_domain):
            if same_id(prognosis.message_id, order.d_prognosis_message_id):
                return power.watts_of(prognosis.isps)
        return {}

    def metered(self, order: m.FlexOrder) -> dict[int, int]:
        """Watts by ISP at the order's point, for the ISPs that all of its meters have reported."""
        eans = self._meters.get(order.congestion_point)
        latest = {
            metering.ean.upper(): power.metered_watts(metering)
            for metering in self.standing(m.Metering, order.recipient_domain)
            if metering.period == order.period
        }
        meters = [latest.get(ean, {}) for ean in (latest if eans is None else eans)]
        reports = Counter(number for meter in meters for number in meter)
        whole = [number for number, count in reports.items() if count == len(meters)]
        return {number: sum(meter[number] for meter in meters) for number in whole}

    async def metering(self, order: m.FlexOrder, patience: timedelta | None = None) -> None:
        """Wait until the metering covers an order's ISPs. Raises NoAnswerError."""
        needed = power.watts_of(order.isps).keys()
        await self.wait_for(
            m.Metering,
            lambda got: got.period == order.period and needed <= self.metered(order).keys(),
            patience,
        )

    async def settle(
        self,
        peer: Peer,
        orders: Sequence[m.FlexOrder] = (),
        *,
        actual_w: WattsByOrder | None = None,
        baseline_w: WattsByOrder | None = None,
        error: Decimal = Decimal(0),
    ) -> m.FlexSettlement:
        """Bill the given orders, or else all that are over and unsettled.

        Actual power is the metering's and the baseline the prognosis, unless given. `error` is
        withheld from the first order on purpose, for the aggregator to find. Raises InputError
        if there is nothing to settle, or no baseline or reading for an ordered ISP.
        """
        earlier = self.standing(m.FlexSettlement, peer.domain)
        orders = orders or self._due(peer, [item for each in earlier for item in each.orders])
        items = [
            settle_order(
                order,
                self.purchase(order),
                (baseline_w or {}).get(order.order_reference) or self.baseline(order),
                (actual_w or {}).get(order.order_reference) or self.metered(order),
                self.terms,
            )
            for order in orders
        ]
        wrong = {"price": items[0].price - error, "net_settlement": items[0].net_settlement - error}
        items[0] = parts.OrderSettlement.model_validate(dict(items[0]) | wrong)
        first, last = min(o.period for o in orders), max(o.period for o in orders)
        until = max((e.period_end for e in earlier), default=self.settled_until.get(peer.domain))
        span = (min(first, until + DAY) if until else first, last)  # ranges may leave no gap
        settlement = new_settlement(self.header(peer), span, self.market.currency, items)
        return await self.send(peer, settlement)

    def _due(self, peer: Peer, settled: Sequence[parts.OrderSettlement]) -> list[m.FlexOrder]:
        due = [
            order
            for order in self.orders(peer.domain)
            if self.end_of(order) <= self.clock.now()
            and not any(settles(item, order) for item in settled)
        ]
        if not due:
            raise InputError(f"{peer.domain} has no order that is over and unsettled")
        return due

    def end_of(self, order: m.FlexOrder) -> datetime:
        """When its last ISP ends, rebound included."""
        return self.market.isp_end(order.period, max(isp.numbers[-1] for isp in order.isps))
