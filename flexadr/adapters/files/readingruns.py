"""Lifts the plainly written readings out of a Green Button feed, before the XML parser sees it.

Building a tree of them takes most of the time otherwise. Each run leaves a marker in its place, so
the parser still decides which block it belongs to, or that it lies in a comment.
"""

import re
from itertools import pairwise

import numpy as np

from flexadr.core.timegrid import Floats

MARKER = "flexadr-run"

_PIECE_BYTES = 100_000
_PREFIX = re.compile(rb"<(\w{1,20}:|)IntervalReading>")
_READING = (
    r"<@IntervalReading>\s*+(?:<@cost>[-\d]*+</@cost>\s*+)?+"
    r"(?:<@ReadingQuality>\s*+<@quality>\d++</@quality>\s*+</@ReadingQuality>\s*+)?+"
    r"<@timePeriod>\s*+<@duration>(\d{1,10}+)</@duration>\s*+<@start>(\d{1,14}+)</@start>\s*+"
    r"(?:<@timezone>[-+\w]*+</@timezone>\s*+)?+</@timePeriod>\s*+"
    r"<@value>(-?\d{1,14}+(?:\.\d++)?+)</@value>\s*+(?:<@tou>\d++</@tou>\s*+)?+"
    r"</@IntervalReading>\s*+"
)


def lift_runs(content: bytes) -> tuple[bytes, dict[str, Floats]]:
    """The feed with markers, and for each marker's text its rows of start, duration and value."""
    if (found := _PREFIX.search(content)) is None:
        return content, {}
    reading = re.compile(_READING.encode().replace(b"@", found[1]))
    opening = found[0]
    kept: list[bytes] = []
    runs: dict[str, Floats] = {}
    start = 0
    while start < len(content):
        end = content.find(opening, start + _PIECE_BYTES)
        end = len(content) if end < 0 else end
        parts = reading.split(content[start:end])
        between = parts[::4]
        rows = np.array([list(map(float, parts[at::4])) for at in (2, 1, 3)]).T
        firsts = [at for at, text in enumerate(between[:-1]) if text or not at]
        for first, stop in pairwise([*firsts, len(rows)]):
            kept += between[first], f"<{MARKER}>{len(runs)}</{MARKER}>".encode()
            runs[str(len(runs))] = rows[first:stop]
        kept.append(between[-1])
        start = end
    return b"".join(kept), runs
