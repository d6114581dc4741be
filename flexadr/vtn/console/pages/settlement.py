"""Statements, their sums and indicators, and downloads."""

import asyncio
from dataclasses import replace
from datetime import date, datetime, time, timedelta

from aiohttp import web

from flexadr.adapters.pages import Block, render_page
from flexadr.adapters.pages import statement_report as report
from flexadr.adapters.pages import statement_tables as tables
from flexadr.core.errors import InputError
from flexadr.core.times import FIRST_YEAR, LAST_YEAR
from flexadr.measurement.settlement.statement import Statement
from flexadr.vtn.console.visit import PAGE_SIZE, Visit, download, page
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.oversight import ledger
from flexadr.vtn.settlement.records import IssuedStatement, Selection
from flexadr.vtn.store import statements

_FILTERS = ("from", "to", "programme", "site", "event")
_USUAL_DAYS = timedelta(days=30)
_EVENTS_SHOWN = 10


async def _selection(visit: Visit) -> Selection:
    """From the query, which goes into the form. Without one, the latest 31 days of statements."""
    form = visit.form
    for name in _FILTERS:
        form[name] = visit.asked(name)
    if not any(name in visit.request.query for name in _FILTERS):
        latest = await visit.read(ledger.latest_start)
        form["from"] = str(latest.astimezone(visit.zone).date() - _USUAL_DAYS) if latest else ""
    start, end = _midnight(visit, "from", 0), _midnight(visit, "to", 1)
    if start and end and end <= start:
        form.blame("to", "must not be before the first day")
    return Selection(form["event"], form["programme"], form["site"], start, end)


def _midnight(visit: Visit, field: str, days_later: int) -> datetime | None:
    if not (text := visit.form[field]):
        return None
    try:
        if FIRST_YEAR <= (day := date.fromisoformat(text)).year <= LAST_YEAR:
            return datetime.combine(day + timedelta(days=days_later), time(), visit.zone)
    except ValueError:
        pass
    visit.form.blame(field, "give a date, such as 2026-03-05")
    return None


def _issue(statement: IssuedStatement) -> tables.Issue:
    return tables.Issue(statement.version, statement.cause, statement.provisional, statement.latest)


@page("/settlement")
async def settlement(visit: Visit) -> web.Response:
    selection = await _selection(visit)
    counts = await visit.read(lambda each: ledger.counts(each, selection))
    paging, books = visit.paging(sum(counts.values())), None
    rows = await visit.read(
        lambda each: ledger.page(each, selection, counts, paging.offset, PAGE_SIZE)
    )
    if 0 < paging.total <= ledger.MAX_SUMMED:
        wanted = ledger.books_sum(selection, counts, visit.now)
        books = await visit.services.oversight.digests.latest(wanted)
    indicators = None
    if books:
        summed = tables.indicators_table(books.total.indicators, books.total.currency)
        indicators = replace(summed, caption="All indicators, summed", folded=True)
    return visit.render(
        "settlement",
        rows=rows,
        paging=paging,
        books=books,
        indicators=indicators,
        events=list(books.by_event.items())[:_EVENTS_SHOWN] if books else [],
        most_summed=ledger.MAX_SUMMED,
        programmes=[each.name for each, _ in await visit.services.programmes.sizes()],
        filters={name: visit.form[name] for name in _FILTERS},
        has_any=bool(counts or await visit.read(ledger.latest_start)),
    )


@page("/statements.csv")
async def statements_csv(visit: Visit) -> web.Response:
    selection = await _selection(visit)
    for problem in visit.form.errors.values():
        raise InputError(problem)
    counts = await visit.read(lambda each: ledger.counts(each, selection))
    if sum(counts.values()) > ledger.MAX_SUMMED:
        raise InputError(
            f"a download takes {ledger.MAX_SUMMED:,} statements; "
            "choose fewer days, or use `flexadr settle --csv`"
        )
    found = await ledger.everything(visit.read, selection, counts)
    text = await asyncio.to_thread(tables.statements_csv, found, visit.zone, [*map(_issue, found)])
    return download(text, "statements.csv", "text/csv")


@page("/statement")
async def statement(visit: Visit) -> web.Response:
    """One site's for one event: as a page or, with `format`, as a file."""
    event_id, site = visit.asked("event"), visit.asked("site")
    selection = Selection(event_id, site=site, all_versions=True)
    rows = await visit.read(
        lambda each: statements.page(each, selection, 0, None, True) if event_id and site else []
    )
    versions = [each for _, each in rows]
    if not versions:
        raise NotFoundError(f"{site!r} has no statement for the event {event_id!r}")
    issued = next(
        (each for each in versions if each.version == visit.number("version")), versions[-1]
    )
    whole = Statement.model_construct(
        **{name: getattr(issued, name) for name in Statement.model_fields}
    )
    name, asked = f"statement-{event_id}-{site}-v{issued.version}", visit.asked("format")
    if asked == "json":
        return download(issued.model_dump_json(indent=2), f"{name}.json", "application/json")
    if asked == "csv":
        text = tables.statements_csv([issued], visit.zone, [_issue(issued)])
        return download(text, f"{name}.csv", "text/csv")
    blocks: list[Block] = list(report.statement_blocks(whole, visit.zone))
    if asked == "html":
        about = f"{event_id} · {tables.when(issued, visit.zone)} · version {_issue(issued)}"
        return download(
            render_page(f"Statement for {site}", blocks, about), f"{name}.html", "text/html"
        )
    return visit.render("statement", statement=issued, versions=versions, blocks=blocks)
