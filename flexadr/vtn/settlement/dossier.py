"""All that one account's statement is made from, read in one transaction."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from sqlalchemy import Connection

from flexadr.core.event import Opt
from flexadr.core.series import Series
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import TimeGrid, steps_over
from flexadr.core.times import DAY, HOUR, parse_zone
from flexadr.measurement.indicators.sources import Sources
from flexadr.measurement.indicators.windows import Span
from flexadr.measurement.settlement.assess import MAX_EVENT, Precedents, assess, days_of
from flexadr.measurement.settlement.order import ran_until
from flexadr.measurement.settlement.statement import Case, Statement
from flexadr.measurement.settlement.terms import Terms
from flexadr.vtn.settlement import evidence
from flexadr.vtn.settlement.casework import Surroundings, promise_of
from flexadr.vtn.settlement.evidence import Channel, SiteReadings
from flexadr.vtn.settlement.records import Account, IssuedStatement, SiteSettings
from flexadr.vtn.store import accounts, events, statements, tables, vens

_ROOM_HISTORY = 35 * DAY


@dataclass(frozen=True, slots=True)
class Awaiting:
    """The account is to be stored, and looked at again by `until`, or when a reading comes."""

    account: Account
    until: datetime


@dataclass(frozen=True, slots=True)
class Dossier:
    """`steps` are those that the event touches; `day` is its whole local days."""

    account: Account
    previous: IssuedStatement | None
    case: Case
    settings: SiteSettings
    precedents: Precedents
    surroundings: Surroundings
    steps: TimeGrid
    day: Span
    meter: Channel
    outdoor: Channel
    generation: Channel
    rooms: dict[str, Channel]

    def statement(self) -> Statement:
        """Takes a good part of a second, so not for the event loop."""
        terms, day = self.case.terms, steps_over(self.steps, *self.day)
        stamps = [layer.start(0) for layer in self.meter.layers]
        history = steps_over(self.steps, min([day.start, *stamps]), day.end + _after(terms))
        rooms = {name: channel.series(history) for name, channel in self.rooms.items()}

        def sent(kind: SignalKind, assumed: float | None) -> Series | float | None:
            series = self.surroundings.signal(kind, terms.currency, day)
            if series is None or assumed is None:
                return series or assumed
            return Series(day, np.where(np.isnan(series.values), assumed, series.values))

        assumed = terms.indicators
        sources = Sources(
            self.meter.series(history) or Series(day, np.full(day.count, np.nan)),
            zone_of(self.settings),
            self.settings.country or None,
            self.outdoor.series(history),
            self.generation.series(day),
            sent(SignalKind.PRICE, assumed.price_per_kwh),
            sent(SignalKind.EXPORT_PRICE, assumed.export_price_per_kwh),
            sent(SignalKind.CO2, assumed.co2_kg_per_kwh),
            assumed.primary_factor,
            rooms_c={name: series for name, series in rooms.items() if series},
            comfort=assumed.comfort,
            daytime=assumed.daytime,
        )
        return assess(self.case, sources, self.precedents)


def zone_of(settings: SiteSettings) -> tzinfo:
    return parse_zone(settings.timezone) if settings.timezone else UTC


def _after(terms: Terms) -> timedelta:
    """How long after the event the baseline's method still reads the meter."""
    method = terms.baseline.as_method()
    reads_on = method.name == "meter-before-after"
    return terms.baseline.cutoff + method.reference_window if reads_on else timedelta(0)


def gather(
    connection: Connection, ven_key: int, event_id: str, now: datetime
) -> Dossier | Awaiting:
    account = accounts.get(connection, ven_key, event_id)
    (ven,) = vens.find(connection, tables.vens.c.key == ven_key)
    stored, terms = events.get(connection, event_id), accounts.closed_terms(connection, event_id)
    recipient = events.recipients_of(connection, event_id, tables.vens.c.key == ven_key)[ven.name]
    event, settings = stored.event, accounts.settings(connection, ven_key)
    promise = promise_of(event, ran_until(event) or now, recipient, account.committed_kw)
    order, site = promise.order, SiteReadings(connection, ven_key, settings)
    span = order.start, min(order.end, order.start + MAX_EVENT)
    needed_until = span[1] + _after(terms)
    during = site.meter(order.start, needed_until)
    steps = steps_over(during.steps_for(order), *span)
    previous = statements.latest(connection, ven_key, event_id)
    deadline = needed_until + terms.readings_due
    if previous is None and promise.opt is not Opt.OUT and now < deadline:
        known = during.known_shares(steps_over(steps, order.start, needed_until))
        if known[-1] < 0.999 or 100 * known.mean() + 1e-6 < terms.min_coverage_percent:
            return Awaiting(replace(account, event_until=needed_until + 2 * HOUR), deadline)

    day = days_of(span, terms, zone_of(settings))
    first, last = day[0] - evidence.LONGEST_HISTORY, day[1] + _after(terms)
    watched = replace(account, event_until=max(steps.end, needed_until), day_until=last)
    if watched != account:  # stored first, so that just the readings that matter void this work
        return Awaiting(watched, now)
    sent = accounts.events_of_site(connection, ven.id, first, day)
    surroundings = Surroundings([each for each, opt in sent if opt != Opt.OUT])
    case = Case(
        event_id=event_id,
        site=ven.name,
        programme=stored.audience.programme,
        order=order,
        opt=promise.opt,
        test=event.test,
        terms=terms,
        ceded=surroundings.ceded(event, order),
        remarks=site.remarks(),
    )
    first = day[0] if promise.opt is Opt.OUT else first
    return Dossier(
        account,
        previous,
        case,
        settings,
        Precedents(surroundings.other_spans(event_id), agreed_kw=promise.agreed_kw),
        surroundings,
        steps,
        day,
        site.meter(first, last),
        site.channel([evidence.OUTDOOR, settings.outdoor_point], first, last, temperature=True),
        site.channel([evidence.GENERATION, settings.generation_point], *day),
        {
            name: site.channel([name], day[0] - _ROOM_HISTORY, day[1], temperature=True)
            for name in (evidence.INDOOR, *settings.room_points)
        },
    )
