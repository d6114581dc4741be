"""Holding a programme's events to its template."""

from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.times import DAY, parse_zone
from flexadr.profiles.programmes import check_event, template_named
from flexadr.vtn.errors import FieldError
from flexadr.vtn.records import Programme
from flexadr.vtn.store import events

_LONGEST_SEASON = 367 * DAY


def checked_name(programme: Programme) -> str:
    """The template's name as it is kept. Raises `FieldError`."""
    field = "timezone"
    try:
        if programme.timezone:
            parse_zone(programme.timezone)
        field = "template"
        template = template_named(programme.template) if programme.template else None
    except InputError as error:
        raise FieldError(field, str(error)) from None
    if template is None:
        return ""
    is_local = template.hours or template.announce_by is not None or template.whole_day
    if is_local and not programme.timezone:
        raise FieldError(
            "timezone", f"{template.name} has rules in local time; name a zone (--tz Europe/London)"
        )
    return template.name


def with_defaults(programme: Programme, draft: Event, given: Collection[str]) -> Event:
    """The template fills in the fields that are not among those `given`."""
    if not programme.template:
        return draft
    chosen = {"response_required", "randomise_start"}.intersection(given)
    kept = {name: getattr(draft, name) for name in chosen}
    return template_named(programme.template).with_defaults(draft, **kept)


def check(
    connection: Connection,
    programme: Programme,
    event: Event,
    now: datetime,
    *,
    announced: bool = False,
) -> None:
    """Raises `TemplateError`. A start that was `announced` before has had its notice."""
    if not programme.template:
        return
    template, earlier = template_named(programme.template), []
    if announced:
        template = replace(template, least_notice=timedelta(0), announce_by=None)
        now = min(now, event.start)
    if template.most_per_season is not None or template.most_time_per_season is not None:
        span = event.start - _LONGEST_SEASON, event.start + _LONGEST_SEASON
        earlier = events.of_programme(connection, programme.name, *span)
    zone = parse_zone(programme.timezone) if programme.timezone else UTC
    check_event(
        template, event, announced_at=now.replace(microsecond=0), zone=zone, earlier=earlier
    )
