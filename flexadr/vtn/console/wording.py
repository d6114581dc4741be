"""Numbers, times and states as the pages show them."""

import json
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from urllib.parse import quote

from flexadr.adapters.pages.statement_tables import number
from flexadr.core.event import EventStatus
from flexadr.core.signal import Signal, SignalKind
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.vtn.records import StoredEvent

NOTHING = "\N{EN DASH}"
_EVENT_STATES = {
    EventStatus.FAR: "scheduled",
    EventStatus.NEAR: "ramping up",
    EventStatus.ACTIVE: "running",
}
_TONES = {
    "good": "online running ordered delivered settled accepted optIn",
    "warn": "offline awaiting-approval queued optOut opted-out too-few-readings no-baseline",
    "bad": "suspended disputed undeliverable rejected",
    "info": "scheduled ramping offered approved requested reserved",
}
_TONE_OF = {state: tone for tone, states in _TONES.items() for state in states.split()}
_LABELS = {
    "optIn": "Opted in",
    "optOut": "Opted out",
    "unregistered": "Not registered",
    "co2": "CO2",
}


def segment(name: str) -> str:
    """A name as one part of a URL's path."""
    return quote(name, safe="")


def label(state: str) -> str:
    """A value of one of our own enumerations, never a name that somebody chose."""
    words = state.replace("-", " ").replace("_", " ").capitalize()
    return (
        _LABELS.get(state)
        or f"{words} ".replace(" ven ", " VEN ").replace(" usef", " USEF").strip()
    )


def tone(state: str) -> str:
    return _TONE_OF.get(state.partition(" ")[0], "quiet")


def amount(value: float | Decimal | None, decimals: int | None = None) -> str:
    if decimals is None and value is not None and (value == 0 or abs(float(value)) >= 100):
        decimals = 0
    text = number(value, decimals)
    return NOTHING if text == "-" else text.replace("-", "\N{MINUS SIGN}")


def scaled(value: float | Decimal | None, unit: str) -> tuple[str, str]:
    """A value in kW or kWh and its unit, in mega or giga where that is easier to read."""
    if value is None:
        return NOTHING, ""
    value = float(value)
    for size, prefix in ((1e6, "G"), (1e3, "M")):
        if abs(value) >= 10 * size:
            return amount(value / size), prefix + unit[1:]
    return amount(value, 1 if 0 < abs(value) < 100 else 0), unit


def quantity(value: float | Decimal | None, unit: str) -> str:
    return "\N{NO-BREAK SPACE}".join(filter(None, scaled(value, unit)))


def percent(share: float | None) -> str:
    return NOTHING if share is None else f"{100 * share:z.0f}\N{NO-BREAK SPACE}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def moment(at: datetime, zone: tzinfo, now: datetime, seconds: bool = False) -> str:
    local = at.astimezone(zone)
    year = "" if local.year == now.astimezone(zone).year else f" {local.year}"
    return f"{local.day} {local:%b}{year}, {local:%H:%M}" + f":{local:%S}" * seconds


def span(start: datetime, end: datetime | None, zone: tzinfo, now: datetime) -> str:
    if end is None:
        return f"{moment(start, zone, now)} until cancelled"
    is_same_day = start.astimezone(zone).date() == end.astimezone(zone).date()
    last = f"{end.astimezone(zone):%H:%M}" if is_same_day else moment(end, zone, now)
    return f"{moment(start, zone, now)} to {last}"


def roughly(length: timedelta) -> str:
    for size, unit in ((DAY, "days"), (HOUR, "h"), (MINUTE, "min")):
        if length >= 2 * size:
            return f"{length // size} {unit}"
    return f"{max(0, int(length.total_seconds()))} s"


def event_state(stored: StoredEvent, now: datetime) -> str:
    status = stored.event.status(now)
    return _EVENT_STATES.get(status, status.value)


def signal_name(signal: Signal) -> str:
    return signal.name if signal.kind is SignalKind.CUSTOM else label(signal.kind.value)


def signal_unit(signal: Signal) -> str:
    if signal.unit.startswith("/"):
        return f"per {signal.unit[1:]}"
    return signal.unit or ("level" if signal.kind is SignalKind.SIMPLE else "no unit")


def event_kind(stored: StoredEvent) -> str:
    names = [signal_name(each) for each in stored.event.signals]
    more = f" and {len(names) - 1} more" if len(names) > 1 else ""
    return "Flexibility" if stored.is_flexibility else names[0] + more


def event_title(stored: StoredEvent) -> str:
    first, others = stored.event.signals[0], len(stored.event.signals) - 1
    name = "Flexibility" if stored.is_flexibility else signal_name(first)
    return f"{name}, {event_asks(stored)}" + f" (+{counted(others, 'signal')})" * bool(others)


def event_asks(stored: StoredEvent) -> str:
    """The range of its first signal."""
    signal = stored.event.signals[0]
    values = [each.value for each in signal.intervals]
    ends = dict.fromkeys(_plain(each) for each in (min(values), max(values)))
    if signal.kind is SignalKind.SIMPLE:
        return f"level {' to '.join(ends)}"
    return f"{' to '.join(ends)} {signal_unit(signal) if signal.unit else ''}".strip()


def _plain(value: float) -> str:
    text = amount(value)
    return text.rstrip("0").rstrip(".") if "." in text else text


def compact(value: object) -> str:
    """A part of an audit entry's details."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
