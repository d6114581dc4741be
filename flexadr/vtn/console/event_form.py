"""From the event form to the operator API's requests, and back."""

import asyncio
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.signal import SIGNAL_RULES, SignalKind
from flexadr.core.times import HOUR, MINUTE, floor_time, format_duration, parse_time
from flexadr.profiles.programmes import Template
from flexadr.vtn.api.requests import MAX_NAMES
from flexadr.vtn.console import pasted
from flexadr.vtn.console.forms import Form, same
from flexadr.vtn.console.visit import Visit

_QUARTER = 15 * MINUTE
_MAX_UNPACKED_BYTES = 20_000_000
_USUAL = (SignalKind.DISPATCH, SignalKind.PRICE, SignalKind.SIMPLE, SignalKind.SETPOINT)
_ANY = (*_USUAL, *(kind for kind in SignalKind if kind not in (*_USUAL, SignalKind.CUSTOM)))
PRICED = (SignalKind.PRICE, SignalKind.ENERGY_PRICE)


@dataclass(frozen=True, slots=True)
class Slot:
    """A place in the form for a signal of one of those kinds."""

    kinds: tuple[SignalKind, ...]
    is_needed: bool


def slots_of(template: Template | None) -> list[Slot]:
    if template is None:
        return [Slot(_ANY, True), Slot(_ANY, False)]
    needed = [Slot(kinds, True) for kinds in template.needs]
    return needed + [Slot(template.allows, False)] * min(2, len(template.allows))


def places(signal_count: int, rows: list[int] | None = None) -> dict[str, str]:
    """`rows` are the form's slots that the request's signals came from."""
    rows = list(range(signal_count)) if rows is None else rows
    found = same("id", "start", "groups", "programme", "currency", "priority", "comment")
    found |= same("randomise_start", "ramp_up", "duration", "power_kw") | {"vens": "sites"}
    found |= {f"signals.{at}": f"values{row}" for at, row in enumerate(rows)}
    return found | {"signals": f"values{rows[0]}" if rows else ""}


def local_text(moment: datetime, zone: tzinfo) -> str:
    """As the field for a start holds it; with its offset only in an hour that comes twice."""
    local = moment.astimezone(zone)
    is_twice = local.utcoffset() != local.replace(fold=1 - local.fold).utcoffset()
    shown = local if is_twice else local.replace(tzinfo=None)
    return shown.isoformat(timespec="seconds" if local.second else "minutes")


def suggest(form: Form, template: Template | None, zone: tzinfo, now: datetime) -> None:
    """Fill in what has not been typed, so that it keeps to the template where that is simple."""
    if form["start"] == form["suggested"]:
        start = (
            floor_time(
                now + (template.least_notice if template else 0 * HOUR) + 5 * MINUTE, _QUARTER
            )
            + _QUARTER
        )
        if template and (template.whole_day or template.announce_by):
            start = (now.astimezone(zone) + 24 * HOUR).replace(minute=0, second=0, microsecond=0)
            start = start.replace(hour=0) if template.whole_day else start
        form["start"] = form["suggested"] = local_text(start, zone)
    step = (template and (template.step or template.shortest)) or HOUR
    for row, slot in enumerate(slots_of(template)):
        if form[f"kind{row}"] not in slot.kinds:
            form[f"kind{row}"] = slot.kinds[0] if slot.is_needed else ""
        if not form[f"values{row}"]:
            form[f"step{row}"] = format_duration(step)
    form["duration"] = form["duration"] or "1h"


def typed_start(form: Form, zone: tzinfo) -> str:
    with form.checking("start"):
        is_now = form["start"].lower() in ("", "now")
        return "now" if is_now else parse_time(form["start"], zone).isoformat()
    return "now"


def typed_sites(visit: Visit, field: str = "sites") -> list[str]:
    """Names on lines of their own or between commas, or everybody's if that box is ticked."""
    form, roster = visit.form, visit.services.roster
    if form["everyone"]:
        names = sorted(ven.name for ven in roster.all())
    else:
        lines = ([line] if roster.named(line) else line.split(",") for line in form.lines(field))
        names = list(dict.fromkeys(name.strip() for line in lines for name in line if name.strip()))
    if len(names) > MAX_NAMES:
        form.blame(field, f"at most {MAX_NAMES:,} sites can be named; use a group or a programme")
    return names


async def take_price_tables(visit: Visit, rows: int) -> None:
    """Turn an uploaded file or a pasted table into typed values, which the form can keep."""
    from flexadr.adapters.files import ReadOptions, read_table_bytes

    form = visit.form
    for row in range(rows):
        name, content = form.files.get(f"file{row}", ("", b""))
        field = f"file{row}" if name else f"values{row}"
        if not name and pasted.is_table(form[field]):
            name, content = "the table", form[field].encode()
        if not name:
            continue
        with form.checking(field):
            if form[f"kind{row}"] not in PRICED:
                raise InputError("a table with times is for prices; give other values alone")
            unit = f"per {form['per']}" if form["per"] else None
            options = ReadOptions(visit.zone, "price", unit=unit, max_bytes=_MAX_UNPACKED_BYTES)
            table = await asyncio.to_thread(read_table_bytes, content, name, options)
            is_chosen = form["start"] not in ("", form["suggested"])
            start = parse_time(form["start"], visit.zone) if is_chosen else None
            prices = pasted.prices_in(table, start, visit.now)
            if table.currency and form["currency"].upper() not in ("", table.currency):
                raise InputError(f"{name} is in {table.currency}, not {form['currency']}")
            form["currency"] = form["currency"] or table.currency
            form["start"], form["suggested"] = local_text(prices.start, visit.zone), ""
            form[f"step{row}"] = pasted.spelled_lengths(prices.lengths)
            form[f"values{row}"] = pasted.spelled_values(prices.values)
            form["read"] = " ".join(
                [
                    f"Read {len(prices.values):,} prices from {name}.",
                    *(f"{n}." for n in table.notes),
                ]
            )


def typed_signal(form: Form, row: int, kind: str) -> dict[str, Any]:
    signal: dict[str, Any] = {"kind": kind}
    with form.checking(f"values{row}"):
        whole = kind in list(SignalKind) and SIGNAL_RULES[SignalKind(kind)].whole
        signal["values"] = pasted.read_numbers(form[f"values{row}"], whole=whole)
        with form.checking(f"step{row}"):
            timed = len(signal["values"]) - bool(form["open_ended"])
            lengths = pasted.read_lengths(form[f"step{row}"], timed)
            signal |= {"step": lengths[0]} if len(set(lengths)) == 1 else {"durations": lengths}
    return signal


def typed_options(form: Form) -> dict[str, Any]:
    """Those that a new event and a change have in common, as far as they were given."""
    given: dict[str, Any] = {
        n: form[n] for n in ("randomise_start", "ramp_up", "comment") if form[n]
    }
    if text := form["priority"]:
        if text.isascii() and text.isdigit() and len(text) < 10:
            given["priority"] = int(text)
        else:
            form.blame("priority", "give a whole number; 1 is the highest")
    return given | ({"open_ended": True} if form["open_ended"] else {})


def form_of(event: Event, zone: tzinfo) -> Form:
    form = Form([("version", str(event.version)), ("comment", event.comment)])
    form["start"], form["priority"] = local_text(event.start, zone), str(event.priority or "")
    form["open_ended"] = "on" if event.end is None else ""
    for name in ("randomise_start", "ramp_up"):
        if length := getattr(event, name):
            form[name] = "-" * (length < timedelta(0)) + format_duration(abs(length))
    for row, signal in enumerate(event.signals):
        lengths = [each.duration for each in signal.intervals if each.duration]
        form[f"kind{row}"], form[f"step{row}"] = signal.kind, pasted.spelled_lengths(lengths)
        form[f"values{row}"] = pasted.spelled_values([each.value for each in signal.intervals])
    return form
