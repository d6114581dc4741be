"""Settles whether the day or the month comes first."""

import re

import numpy as np

from flexadr.adapters.files import stamps
from flexadr.adapters.files.arrays import distinct_sorted
from flexadr.adapters.files.column import Column
from flexadr.adapters.files.job import Job
from flexadr.adapters.files.sheet import Sheet
from flexadr.adapters.files.stamps import Fields
from flexadr.adapters.files.vocabulary import DAY_FIRST, words
from flexadr.core.timegrid import Ints
from flexadr.core.times import FIRST_YEAR, LAST_YEAR

_INVALID = -1
_SPELLED = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_PATTERNS = {"dmy": re.compile(r"(?i)(dd|tt|jj)\W?mm"), "mdy": re.compile(r"(?i)(?<!y\W)\bmm\W?dd")}


def days_since_epoch(fields: Fields, order: str) -> Ints:
    """-1 where there is no such date. `order` applies to the rows that do not show their own."""
    # A date is worked out once for each run of rows that share it.
    changes = np.arange(fields.shape[1]) == 0
    for part in (stamps.FIRST, stamps.SECOND, stamps.THIRD, stamps.STYLE):
        changes[1:] |= fields[part, 1:] != fields[part, :-1]
    firsts = np.flatnonzero(changes)
    lengths, fields = np.diff(firsts, append=len(changes)), fields[:, firsts]
    written = fields[stamps.FIRST : stamps.THIRD + 1]
    ordered = written[[order.index(part) for part in "ymd"]]
    ordered[0] = stamps.full_year(ordered[0])
    year, month, day = np.where(fields[stamps.STYLE] == stamps.YMD, written, ordered)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    valid &= days < (months + 1).astype("datetime64[D]").astype(np.int64)
    return np.repeat(np.where(valid, days, _INVALID), lengths)


def read_days(fields: Fields, column: Column, sheet: Sheet, job: Job) -> tuple[Ints, str]:
    """Each row's day, and the order that was used."""
    unordered = np.flatnonzero(fields[stamps.STYLE] > stamps.YMD)
    if not unordered.size:
        orders = ["ymd"]
    elif job.options.date_order:
        orders = [job.options.date_order]
    else:
        orders = list(_SPELLED)
    readings = {order: days_since_epoch(fields, order) for order in orders}
    possible = {order: days for order, days in readings.items() if days.min() != _INVALID}
    if not possible:
        order = min(orders, key=lambda each: int((readings[each] == _INVALID).sum()))
        raise sheet.fault(
            column,
            int(np.argmin(readings[order])),
            f"is not a date from {FIRST_YEAR} to {LAST_YEAR}, read as {_SPELLED[order]}; "
            "correct it" + (" or give another --date-order" if unordered.size else ""),
        )
    dotted = bool((fields[stamps.STYLE] == stamps.DOTTED).any())
    likely = _likely_orders(possible, column.title, dotted)
    if any((possible[order] != possible[likely[0]]).any() for order in likely[1:]):
        raise sheet.fault(
            column,
            int(np.argmax(possible[likely[0]] != possible[likely[-1]])),
            f"may be {' or '.join(_SPELLED[order] for order in likely)}; "
            f"say which with --date-order {'|'.join(likely)}",
        )
    if unordered.size:
        job.note(f"Dates are {_SPELLED[likely[0]]}.")
    return possible[likely[0]], likely[0]


def _likely_orders(possible: dict[str, Ints], title: str, dotted: bool) -> list[str]:
    for order, pattern in _PATTERNS.items():
        if order in possible and pattern.search(title):
            return [order]
    if len(possible) > 1 and any(
        len(distinct_sorted(days)) < len(days) for days in possible.values()
    ):
        # With several rows a day, the days follow each other; the wrong order makes them jump.
        runs = {
            order: int((np.diff(distinct_sorted(days)) == 1).sum())
            for order, days in possible.items()
        }
        possible = {order: possible[order] for order in runs if runs[order] == max(runs.values())}
    if "dmy" in possible and (dotted or DAY_FIRST & set(words(title))):
        return ["dmy"]
    return list(possible)
