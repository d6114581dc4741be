"""A simulated grid operator that buys flexibility from a fleet's VTN over UFTP."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from decimal import Decimal

from flexadr.adapters.uftp.peer import Peer
from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.messages import FlexOrder
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from flexadr.simulation.fleet import Fleet
from flexadr.simulation.scenario import STEP, Scenario
from flexadr.vtn.trading.records import Trade

# All made up.
_AGGREGATOR, _GRID_OPERATOR = "aggregator.example", "grid.example"
_POINT, _METER = "ean.100000000001", "E1000000000000001"
_LEAST_PRICE_PER_KWH = Decimal("0.30")


class Marketplace:
    """Each step lets simulated time pass until it has its answer, or raises `NoAnswerError`."""

    def __init__(self, fleet: Fleet, operator: GridOperator, aggregator: Peer) -> None:
        self._fleet, self._operator, self._aggregator = fleet, operator, aggregator

    async def buy(self, window: TimeGrid, kw: float) -> FlexOrder:
        """Requests a change at the congestion point, and orders what is offered."""
        operator, span = self._operator, (window.start, window.end)

        async def script() -> FlexOrder:
            order = await operator.buy(await operator.request(self._aggregator, _POINT, span, kw))
            await operator.accepted(order)
            return order

        return await self._fleet.finish(script())

    async def settle(self, order: FlexOrder) -> Trade:
        """Bills the order from the VTN's metering. Returns the trade as the VTN then has it."""
        operator = self._operator

        async def script() -> None:
            await operator.metering(order, patience=HOUR)
            await operator.answer(await operator.settle(self._aggregator, [order]))

        await self._fleet.finish(script())
        trades = await self._fleet.vtn.trades(order.conversation_id)
        return next(trade for trade in trades if trade.event_id)


@asynccontextmanager
async def open_market(
    fleet: Fleet, scenario: Scenario, programme: str = ""
) -> AsyncIterator[Marketplace]:
    """With the whole fleet behind one congestion point, and offers going out by themselves."""
    vtn, zone, currency = fleet.vtn, scenario.zone.key, scenario.currency
    identity = Identity.generate(_GRID_OPERATOR, Role.DSO)
    async with GridOperator(identity, fleet.clock, Market(zone, STEP, currency)) as operator:
        aggregator = await vtn.init_usef(_AGGREGATOR, time_zone=zone, currency=currency)
        await vtn.add_peer(operator.as_peer())
        names = [member.name for member in fleet.members]
        await vtn.add_point(_POINT, _GRID_OPERATOR, sites=names, meter=_METER, programme=programme)
        await vtn.set_offer_rules(min_price_per_kwh=_LEAST_PRICE_PER_KWH, spread=True)
        operator.add_peer(aggregator)
        operator.add_point(_POINT)
        yield Marketplace(fleet, operator, aggregator)
