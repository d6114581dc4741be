"""Whether an event keeps to a template."""

from calendar import month_abbr
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.signal import SignalKind
from flexadr.core.times import DAY, format_duration
from flexadr.measurement.calendar import Calendar, day_number
from flexadr.profiles.programmes.template import Template

_Faults = Iterator[tuple[str, str]]


class TemplateError(InputError):
    """`rules` are those broken, among signals, notice, length, hours, season and frequency."""

    def __init__(self, message: str, rules: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.rules = rules


def check_event(
    template: Template,
    event: Event,
    *,
    announced_at: datetime,
    zone: tzinfo,
    earlier: Iterable[Event] = (),
) -> None:
    """Raise `TemplateError` with every rule that the event breaks, and the cure.

    `earlier` are the programme's other events, past or planned; cancelled ones, tests and older
    versions of this one do not count. A cancelled event always passes, and a test event is held to
    the signals only. For a change that keeps the start, give the first announcement's time.
    """
    if event.cancelled:
        return
    faults = list(_signals(template, event))
    if not event.test:
        faults += _notice(template, event, announced_at, zone)
        faults += _length(template, event, zone)
        faults += _hours(template, event, zone)
        faults += _season(template, event, zone)
        faults += _frequency(template, event, earlier, zone)
    if faults:
        told = "; ".join(f"{rule}: {fault}" for rule, fault in faults)
        rules = tuple(dict.fromkeys(rule for rule, _ in faults))
        raise TemplateError(f"the event does not fit the template {template.name} ({told})", rules)


def _signals(template: Template, event: Event) -> _Faults:
    kinds = {signal.kind for signal in event.signals}
    for group in template.needs:
        if kinds.isdisjoint(group):
            yield "signals", f"add a {' or '.join(group)} signal"
    allowed = [*(kind for group in template.needs for kind in group), *template.allows]
    for kind in sorted(kinds.difference(allowed)):
        yield "signals", f"remove the {kind} signal, since it takes only {', '.join(allowed)}"
    for signal in event.signals:
        if template.step and any(each.duration != template.step for each in signal.intervals):
            yield "signals", f"give a {signal.kind} value every {format_duration(template.step)}"
        if template.tiers and signal.kind is SignalKind.PRICE:
            (least, most), tiers = template.tiers, len({each.value for each in signal.intervals})
            if not least <= tiers <= most:
                yield "signals", f"give {least} to {most} different prices, not {tiers}"


def _notice(template: Template, event: Event, announced_at: datetime, zone: tzinfo) -> _Faults:
    if template.least_notice and event.start - announced_at < template.least_notice:
        soonest = (announced_at.astimezone(UTC) + template.least_notice).astimezone(zone)
        least = format_duration(template.least_notice)
        yield (
            "notice",
            f"it needs {least}, so start at {soonest.isoformat('T', 'seconds')} or later",
        )
    if (by := template.announce_by) is not None:
        deadline = _at(event.start.astimezone(zone).date() - DAY, by, zone)
        if announced_at > deadline:
            due = f"by {by:%H:%M} ({zone}) on the day before"
            yield "notice", f"it must be announced {due}, so choose a later day"


def _length(template: Template, event: Event, zone: tzinfo) -> _Faults:
    length, least, most = event.duration, template.shortest, template.longest
    if length is None:
        if most or template.whole_day or template.hours or template.most_time_per_season:
            yield "length", "give the event an end"
        return
    lasts = f"it lasts {format_duration(length)}"
    if least and length < least:
        yield "length", f"{lasts}, so lengthen it to {format_duration(least)} or more"
    if most and length > most:
        yield "length", f"{lasts}, so shorten it to {format_duration(most)} or less"
    local_day = (event.start.astimezone(zone) + DAY).astimezone(UTC) - event.start
    if template.whole_day and length not in (DAY, local_day):
        yield "length", f"{lasts}, so make it cover one whole day"


def _hours(template: Template, event: Event, zone: tzinfo) -> _Faults:
    day = event.start.astimezone(zone).date()
    if template.working_days_only:
        number = np.array([day_number(day)])
        if not Calendar(template.country).working(number)[0]:
            yield "hours", f"{day} is a weekend day or holiday, so choose a working day"
    if not template.hours or event.end is None:
        return
    latest_end = event.end + event.randomise_start
    for opens, closes in template.hours:
        for begun in (day, day - DAY):  # a window may run over midnight
            end = _at(begun + DAY * (closes <= opens), closes, zone)
            if _at(begun, opens, zone) <= event.start and latest_end <= end:
                return
    allowed = " or ".join(f"{opens:%H:%M}-{closes:%H:%M}" for opens, closes in template.hours)
    delayed = ", with its randomised start," if event.randomise_start else ""
    yield "hours", f"move it{delayed} to lie within {allowed} ({zone})"


def _season(template: Template, event: Event, zone: tzinfo) -> _Faults:
    season, last = template.season, event.end - timedelta.resolution if event.end else event.start
    first_day, last_day = event.start.astimezone(zone).date(), last.astimezone(zone).date()
    days = (first_day + n * DAY for n in range(min((last_day - first_day).days, 366) + 1))
    if not all(day in season for day in days):
        dates = " to ".join(f"{d} {month_abbr[m]}" for m, d in (season.first, season.last))
        yield "season", f"choose a date from {dates}"


def _frequency(template: Template, event: Event, earlier: Iterable[Event], zone: tzinfo) -> _Faults:
    def day_of(each: Event) -> date:
        return each.start.astimezone(zone).date()

    year = template.season.year_of(day_of(event))
    counted = [
        each
        for each in ({each.id: each for each in earlier} | {event.id: event}).values()
        if not (each.cancelled or each.test) and template.season.year_of(day_of(each)) == year
    ]
    cure = "so cancel a planned event or wait for the next season"
    count = len({day_of(each) for each in counted} if template.count_days else counted)
    if (most := template.most_per_season) is not None and count > most:
        unit = "days" if template.count_days else "events"
        yield "frequency", f"a season has at most {most} {unit} and this makes {count}, {cure}"
    total = sum((each.duration or timedelta(0) for each in counted), timedelta(0))
    if (longest := template.most_time_per_season) is not None and total > longest:
        yield "frequency", f"a season's events last at most {format_duration(longest)}, {cure}"


def _at(day: date, clock: time, zone: tzinfo) -> datetime:
    return datetime.combine(day, clock, zone).astimezone(UTC)
