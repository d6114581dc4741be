"""Rules on the market, the day and its ISPs."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import MeteringIsp, Run
from flexadr.profiles.uftp.rules.knowledge import Knowledge
from flexadr.profiles.uftp.rules.reasons import Finding, Reason
from flexadr.profiles.uftp.scalars import spell

Runs = Sequence[Run] | Sequence[MeteringIsp]


def _isp_lists(message: m.Message) -> list[tuple[date, Runs]]:
    match message:
        case m.DPrognosis() | m.FlexReservationUpdate() | m.FlexRequest() | m.FlexOrder():
            return [(message.period, message.isps)]
        case m.FlexOffer():
            return [(message.period, option.isps) for option in message.options]
        case m.Metering():
            return [(message.period, profile.isps) for profile in message.profiles]
        case m.FlexSettlement():
            days = [day for contract in message.contracts for day in contract.periods]
            listed: list[tuple[date, Runs]] = [(day.period, day.isps) for day in days]
            return listed + [(item.period, item.isps) for item in message.orders]
    return []


def check_calendar(message: m.Message, known: Knowledge) -> Iterator[Finding]:
    market = known.market
    today = market.period_at(known.now)
    if getattr(message, "isp_duration", market.isp_duration) != market.isp_duration:
        yield Finding(Reason.ISP_DURATION, f"this market's is {spell(market.isp_duration)}")
    zone = getattr(message, "time_zone", market.time_zone)
    if not market.shares_day(zone, getattr(message, "period", today)):
        yield Finding(Reason.TIME_ZONE, f"this market's is {market.time_zone}")
    if isinstance(message, m.FlexMessage):
        if known.points is not None and message.congestion_point not in known.points:
            yield Finding(Reason.CONGESTION_POINT, message.congestion_point)
        if message.period < today:
            yield Finding(Reason.PERIOD_OUT_OF_BOUNDS, f"{message.period} is past")
    for period, runs in _isp_lists(message):
        yield from _check_runs(runs, period, market.grid(period).count)


def _check_runs(runs: Runs, period: date, count: int) -> Iterator[Finding]:
    spans = sorted((run.numbers.start, run.numbers.stop) for run in runs)
    for start, stop in spans:
        if not 1 <= start < stop <= count + 1:
            detail = f"{start} to {stop - 1}, while {period} has 1 to {count}"
            yield Finding(Reason.ISPS_OUT_OF_BOUNDS, detail)
            return
    for (_, stop), (start, _) in pairwise(spans):
        if start < stop:
            yield Finding(Reason.ISP_CONFLICT, f"ISP {start} is listed twice")
            return


def check_expiry(message: m.FlexRequest | m.FlexOffer, known: Knowledge) -> Iterator[Finding]:
    """Of the bounds in use, the widest: the end of the last ISP listed."""
    last = max(run.numbers[-1] for _, runs in _isp_lists(message) for run in runs)
    latest = known.market.isp_end(message.period, last)
    if message.expiration_date_time <= known.now:
        yield Finding(Reason.EXPIRATION, f"{spell(message.expiration_date_time)} is past")
    elif message.expiration_date_time > latest:
        yield Finding(Reason.EXPIRATION, f"the ISPs end at {spell(latest)}")
