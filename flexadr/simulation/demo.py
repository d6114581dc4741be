"""The whole loop, once: events leave a VTN, buildings deliver, and the delivery is measured."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.simulation import calls
from flexadr.simulation.calls import Call
from flexadr.simulation.fleet import running_fleet
from flexadr.simulation.marketplace import open_market
from flexadr.simulation.outcome import Outcome, reference_as_warm_as, reference_outcome
from flexadr.simulation.scenario import Scenario

_PLANNING_STEP = HOUR / 2  # a third of the work of quarter hours
_COMMISSIONING_SHARE = 0.15  # of the work


@dataclass(frozen=True, slots=True)
class DemoResult:
    """`reference_as_warm` is None unless flexadr ran the buildings colder than the reference."""

    scenario: Scenario
    protocols: Sequence[str]
    calls: Sequence[Call]
    ours: Outcome
    reference: Outcome
    reference_as_warm: Outcome | None

    def to_record(self) -> dict[str, object]:
        """What `flexadr demo --json` prints."""
        scenario, as_warm = self.scenario, self.reference_as_warm
        return {
            "sites": scenario.site_count,
            "protocols": list(self.protocols),
            "days": scenario.days,
            "start": scenario.span.start.astimezone(scenario.zone),
            "seed": scenario.seed,
            "currency": scenario.currency,
            "events": [self._call_record(call) for call in self.calls],
            "cost": self.ours.cost,
            "reference_cost": self.reference.cost,
            "reference_cost_at_same_temperature": as_warm and as_warm.cost,
            "discomfort_kh": self.ours.discomfort_kh,
            "reference_discomfort_kh": self.reference.discomfort_kh,
            "mean_temperature_c": self.ours.mean_temperature_c,
            "reference_mean_temperature_c": self.reference.mean_temperature_c,
            "notes": scenario.notes,
        }

    def _call_record(self, call: Call) -> dict[str, object]:
        start, end = (at.astimezone(self.scenario.zone) for at in (call.start, call.end))
        record = {"kind": call.kind, "start": start, "end": end, "sites_opted_in": call.sites_in}
        if delivery := call.delivery:
            keys = ("requested_kwh", "confirmed_kwh", "measured_kwh", "true_kwh")
            record |= {key: getattr(delivery, key) for key in keys}
        if trade := call.trade:
            paid = trade.bill and trade.bill.billed_net
            record["trade"] = {"status": trade.status, "price": trade.price, "paid": paid}
        return record


async def run_demo(
    scenario: Scenario, progress: Callable[[float], None] = lambda share: None
) -> DemoResult:
    span, members, usual_kw = scenario.span, [], 0.0
    for number in range(scenario.site_count):
        member, mean_kw = scenario.member(number, step=_PLANNING_STEP)
        members.append(member)
        usual_kw += max(mean_kw, 0.01)
        progress(_COMMISSIONING_SHARE * len(members) / scenario.site_count)
    at_start = copy.deepcopy([member.building for member in members])

    def on_hour(now: datetime) -> None:
        run_share = (now - span.start) / (span.end - span.start)
        progress(_COMMISSIONING_SHARE + (1 - _COMMISSIONING_SHARE) * run_share)

    last_day = scenario.days - 1
    async with running_fleet(members, span.start) as fleet, open_market(fleet, scenario) as market:
        fleet.on_hour, names = on_hour, [member.name for member in members]
        prices_sent = await fleet.vtn.create_event(span.start, scenario.price_signals(), vens=names)
        await fleet.run_to(scenario.at(0, 7))
        dispatch = await calls.dispatch(fleet, TimeGrid(scenario.at(0, 8), HOUR, 4), usual_kw)
        await fleet.run_to(scenario.at(last_day, 13))
        hours = TimeGrid(scenario.at(last_day, 14), HOUR, 7)
        flexibility = await calls.flexibility(fleet, market, hours, usual_kw)
        await fleet.run_to(span.end)
        protocols = [fleet.protocol_of(member) for member in members]
        price = Call(
            "price", span.start, span.end, len(await calls.sites_in(fleet, prices_sent.id))
        )

    prices = (scenario.price, scenario.export_price)
    ours = Outcome.of([member.building for member in members], span, prices)
    reference, as_warm = reference_outcome(at_start, span, prices), None
    if ours.mean_temperature_c < reference.mean_temperature_c:
        as_warm = reference_as_warm_as(ours.mean_temperature_c, at_start, span, prices)
    return DemoResult(scenario, protocols, (price, dispatch, flexibility), ours, reference, as_warm)
