"""The live demo's made-up operator and grid operator: what they did earlier, and go on doing."""

import asyncio
import logging
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np

from flexadr.adapters.uftp.peer import Peer
from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.conformance.uftp.party import NoAnswerError
from flexadr.core.errors import FlexadrError, RefusedError
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time, format_duration
from flexadr.profiles.uftp.messages import FlexOrder, FlexRequest
from flexadr.simulation.fleet import Fleet
from flexadr.simulation.member import WARM_UP, Member
from flexadr.simulation.scenario import STEP, Scenario
from flexadr.vtn.client import OperatorClient

log = logging.getLogger(__name__)

HISTORY = 5 * HOUR
GRID_OPERATOR = "grid.example"
_ACCOUNT, _PROGRAMME, _TARIFF = "demo", "peak-relief", "day-ahead-tariff"
_POINT, _METER = "ean.100000000001", "E1000000000000001"
_ASKED_SHARE = 0.2  # of the fleet's usual load
_CONTRACT, _PRICE_PER_KWH = "relief", Decimal("0.35")
_TERMS = {
    "activation_per_kwh": "0.25",
    "availability_per_kw_h": "0.02",
    "penalty_per_kwh": "0.30",
    "tolerance_percent": "10",
}


class ControlRoom:
    """It works through the operator API as the account `demo`, so the audit log has its deeds."""

    _fleet: Fleet
    _aggregator: Peer

    def __init__(self, scenario: Scenario, grid: GridOperator, usual_kw: float) -> None:
        self._scenario, self._grid, self._clock = scenario, grid, grid.clock
        self._asked_kw, self._token = round(_ASKED_SHARE * usual_kw, 1) or 0.01, ""
        self._waiting: FlexRequest | None = None

    async def set_up(self, fleet: Fleet) -> None:
        self._fleet, vtn, scenario = fleet, fleet.vtn, self._scenario
        zone, currency, names = (
            scenario.zone.key,
            scenario.currency,
            [m.name for m in fleet.members],
        )
        account = {"name": _ACCOUNT, "role": "operator", "timezone": zone}
        self._token = (await self._call("POST", "accounts", **account))["token"]
        for member in fleet.members:
            fleet.logins[member.name] = await vtn.add_ven(member.name)
            await vtn.set_site(member.name, timezone=zone)
            await vtn.upload_meter(member.name, _past_meter(member, self._clock.now()))
            await fleet.connect(member)
        for name, template in ((_PROGRAMME, "fast-dr"), (_TARIFF, "")):
            fields = {"template": template, "currency": currency, "timezone": zone}
            await self._call("POST", "programmes", name=name, vens=names, **fields)
        await self._call("PUT", "programmes", _PROGRAMME, "terms", currency=currency, **_TERMS)
        prices = scenario.price_signals()
        await vtn.create_event(scenario.span.start, prices, programme=_TARIFF, id="tariff")
        self._aggregator = await vtn.init_usef(
            "aggregator.example", time_zone=zone, currency=currency
        )
        await vtn.add_peer(self._grid.as_peer())
        await vtn.add_contract(_CONTRACT, GRID_OPERATOR, price_per_kwh=_PRICE_PER_KWH)
        fields = {"meter": _METER, "programme": _PROGRAMME, "contract": _CONTRACT}
        await vtn.add_point(_POINT, GRID_OPERATOR, sites=names, **fields)
        self._grid.add_peer(self._aggregator)
        self._grid.add_point(_POINT)

    async def take_over(self, fleet: Fleet) -> None:
        """Go on with the same sites under a VTN that was started anew."""
        self._fleet = fleet
        for member in fleet.members:
            await fleet.connect(member)

    async def play_history(self, mark: datetime) -> None:
        """Until `mark`: two whole trades, the second billed short, and an event that runs on."""
        for hours_ago, withheld in ((4.25, Decimal(0)), (2.25, Decimal("0.2"))):
            start = mark - hours_ago * HOUR
            await self._fleet.run_to(start - HOUR / 2)
            with suppress(NoAnswerError, RefusedError):  # the sites may have nothing to offer
                await self._trade(self._hour_from(start), withheld)
        await self._fleet.run_to(mark - 2 * STEP)
        running = {"start": (mark - STEP).isoformat(), "duration": "1h", "programme": _PROGRAMME}
        with suppress(RefusedError):
            await self._call(
                "POST", "flexibility", id="relief", power_kw=-self._asked_kw, **running
            )
        await self._fleet.run_to(mark)

    async def play_present(self, now: datetime) -> None:
        """Leaves an event that is to come, and an offer that waits for approval."""
        each_kw = round(self._asked_kw / len(self._fleet.members) / 2, 1) or 0.01
        signal = {"kind": "dispatch", "step": "30m", "values": [-each_kw, -2 * each_kw]}
        later = {"start": (floor_time(now, HOUR) + 9 * HOUR).isoformat(), "signals": [signal]}
        await self._call("POST", "events", id="reserve-call", programme=_PROGRAMME, **later)
        await self._fleet.run_to(now)
        self._waiting = await self._request(self._hour_from(floor_time(now, HOUR) + 4 * HOUR))

    async def keep_trading(self) -> None:
        """Order what is offered and bill it, and ask again once a request is dealt with."""
        billing: set[asyncio.Task[None]] = set()
        try:
            while request := self._waiting:
                with suppress(FlexadrError):
                    await self._grid.offers(
                        request, request.expiration_date_time - self._clock.now()
                    )
                    order = await self._grid.buy(request)
                    billing = {task for task in billing if not task.done()}
                    billing.add(self._clock.start(self._bill_when_over(order), "billing"))
                await self._clock.sleep(MINUTE)
                after = max(
                    request.expiration_date_time, floor_time(self._clock.now(), HOUR) + HOUR
                )
                self._waiting = await self._request(self._hour_from(after + 3 * HOUR))
        finally:
            for task in billing:
                task.cancel()

    async def login_path(self) -> str:
        lifetime = min(30 * DAY, self._scenario.span.end - self._clock.now() + DAY)
        made = await self._call(
            "POST", "accounts", _ACCOUNT, "link", lifetime=format_duration(lifetime)
        )
        return str(made["path"])

    def _hour_from(self, start: datetime) -> tuple[datetime, datetime]:
        """Or as much of it as lies in one local day, since a request is for one."""
        day = self._grid.market.grid(start.astimezone(self._scenario.zone).date())
        return start, min(start + HOUR, day.end)

    async def _request(self, span: tuple[datetime, datetime]) -> FlexRequest:
        peer, kw = self._aggregator, -self._asked_kw
        return await self._grid.request(peer, _POINT, span, kw, contract_id=_CONTRACT)

    async def _trade(self, span: tuple[datetime, datetime], withheld_share: Decimal) -> None:
        fleet, request = self._fleet, await self._request(span)
        await fleet.run_to(self._clock.now() + MINUTE)
        for trade in await fleet.vtn.trades(request.conversation_id):
            await self._call("POST", "usef", "trades", trade.id, "approve")
        order = await fleet.finish(self._grid.buy(request))
        await fleet.run_to(span[1] + STEP)
        await fleet.finish(self._bill(order, round(withheld_share * order.price, 2)))

    async def _bill(self, order: FlexOrder, withheld: Decimal) -> None:
        await self._grid.metering(order, patience=HOUR)
        await self._grid.answer(await self._grid.settle(self._aggregator, [order], error=withheld))

    async def _bill_when_over(self, order: FlexOrder) -> None:
        await self._clock.sleep_until(self._grid.end_of(order) + STEP)
        try:
            await self._bill(order, Decimal(0))
        except FlexadrError as error:
            log.warning("the simulated grid operator cannot bill an order: %s", error)

    async def _call(self, method: str, *path: str, **body: object) -> Any:
        vtn = self._fleet.vtn
        client = OperatorClient(vtn.url, self._token or vtn.token)
        reply = await asyncio.to_thread(client.call, method, *path, body=body)
        await self._fleet.clock.settle()
        return reply


def _past_meter(member: Member, end: datetime) -> bytes:
    """The days under the thermostat, as a meter file."""
    grid = TimeGrid.covering(end - WARM_UP, end, STEP)
    pairs = zip(grid.times(), member.building.grid_kw.on(grid).tolist(), strict=True)
    rows = (f"{at.isoformat()},{kw:.3f}" for at, kw in pairs if np.isfinite(kw))
    return "\n".join(["timestamp,net power kW", *rows]).encode()
