"""Reads a long report by validating its first interval, and comparing the others with that.

The schema takes any number of intervals. So the report is valid if it is so with its first interval
alone, and the others are byte for byte the same but for well-formed times, numbers and uids.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import chain, repeat
from typing import Any

from flexadr.profiles.openadr2.errors import DecodeError
from flexadr.profiles.openadr2.messages import UpdateReport
from flexadr.profiles.openadr2.parts import ReportValue, StreamInterval
from flexadr.profiles.openadr2.reception import Received, receive
from flexadr.profiles.openadr2.schema import MAX_TAGS

_UTF_8 = re.compile(
    r"""<\?xml version=["']1\.0["'](?: encoding=["'](?i:utf-8)["'])?(?: standalone=["']\w+["'])?"""
    r" ?\?>|\s*<[A-Za-z]"
)
_INTERVAL = re.compile(r"<((?:\w+:)?interval)>")
_VARYING = re.compile(r"(<(?:\w+:)?(?:date-time|value|text)>)[^<]*")
_MAX_PREAMBLE, _MAX_SPELLINGS = 8192, 6
_BLANKS = " \t\r\n"
# By the element's name, the texts that may differ. Each is a part of what the schema admits.
_TEXTS = {
    name: re.compile(f"(?:{pattern}<)*+")
    for name, pattern in {
        "date-time>": r"\d{4}-\d\d-\d\dT(?:[01]\d|2[0-3]):\d\d:\d\d(?:\.\d{1,6})?Z",
        "value>": r"-?\d{1,20}(?:\.\d{1,25})?(?:[eE][+-]?\d{1,2})?",
        "text>": r"[\w.:-]{0,128}",
    }.items()
}


class _UnlikeError(Exception):
    """This way of reading does not fit, which says nothing against the message."""


def is_literal(text: str) -> bool:
    """Whether each `<` in this ASCII text opens a tag, and each element has its declared type."""
    is_marked = any(mark in text for mark in (":type", "<!", "\0")) or text.find("<?", 1) >= 0
    return not is_marked and _UTF_8.match(text) is not None


def receive_long(data: bytes, *, lenient: bool = False) -> Received:
    """Returns and raises just what `reception.receive` does."""
    try:
        return _by_columns(data)
    except (_UnlikeError, DecodeError, ValueError):
        return receive(data, lenient=lenient)


def _by_columns(data: bytes) -> Received:
    text = data.decode("ascii")
    opening = _INTERVAL.search(text, 0, _MAX_PREAMBLE)
    if opening is None or len(text) > MAX_TAGS:
        raise _UnlikeError
    closing = f"</{opening[1]}>"
    first_end, end = text.index(closing) + len(closing), text.rindex(closing) + len(closing)
    short = text[:first_end] + text[end:]
    # The name stands only in the tags of this interval and its parent, so it is the one read below.
    if short.count("interval") != 4 or not is_literal(short):
        raise _UnlikeError
    found = _columns(text[opening.start() : first_end], text[opening.start() : end])
    message, profile, _ = receive(short.encode())
    if not isinstance(message, UpdateReport) or [len(r.intervals) for r in message.reports] != [1]:
        raise _UnlikeError
    report = replace(message.reports[0], intervals=_like(message.reports[0].intervals[0], found))
    return Received(replace(message, reports=(report,)), profile)


def _columns(first: str, run: str) -> dict[str, list[list[str]]]:
    """By name, the texts that may differ among the intervals of a `run` that opens with `first`.

    They are cut out quickly, and are right if the run can be put together again from them.
    """
    *parts, last = _VARYING.split(first)
    tags, gap = parts[1::2], run[len(first) :].partition("<")[0]
    if not 0 < len(set(tags)) <= _MAX_SPELLINGS or gap.strip(_BLANKS):
        raise _UnlikeError
    columns_of: dict[str, Iterator[list[str]]] = {}
    for tag, width in Counter(tags).items():
        texts = [each.partition("<")[0] for each in run.split(tag)[1:]]
        if not _TEXTS[tag[1:].rpartition(":")[2]].fullmatch("<".join(texts) + "<"):
            raise _UnlikeError
        columns_of[tag] = iter([texts[place::width] for place in range(width)])
    found = {name: list[list[str]]() for name in _TEXTS}
    pieces: list[Iterable[str]] = []
    for fixed, tag in zip(parts[::2], tags, strict=True):
        column = next(columns_of[tag])
        found[tag[1:].rpartition(":")[2]].append(column)
        pieces += ([fixed + tag] * len(column), column)
    if len(column) * sum(map(len, (*parts, last))) > len(run):  # or the next step could be vast
        raise _UnlikeError
    pieces.append([last + gap] * len(column))
    if "".join(chain.from_iterable(zip(*pieces, strict=True))) != run + gap:
        raise _UnlikeError
    return found


def _like(first: StreamInterval, found: dict[str, list[list[str]]]) -> tuple[StreamInterval, ...]:
    starts, values, uids = found.values()
    counts = (first.start is not None, len(first.payloads), bool(first.uid))
    if (len(starts), len(values), len(uids)) != counts:
        raise _UnlikeError
    payloads = []
    for payload, texts in zip(first.payloads, values, strict=True):
        if not (isinstance(payload, ReportValue) and isinstance(payload.value, float)):
            raise _UnlikeError
        r_id, _, *rest = map(repeat, payload)
        payloads.append(_each(ReportValue, r_id, map(float, texts), *rest))
    times = map(datetime.fromisoformat, starts[0]) if starts else repeat(None)
    others = (repeat(first.duration), uids[0] if uids else repeat(""))
    return tuple(_each(StreamInterval, zip(*payloads, strict=True), times, *others))


def _each(kind: type[tuple[Any, ...]], *columns: Iterable[Any]) -> Iterable[Any]:
    """Named tuples, made without a call into Python for each."""
    return map(partial(tuple.__new__, kind), zip(*columns, strict=False))
