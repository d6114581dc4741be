"""Local time to UTC across clock changes, and zones for files that give only offsets."""

import io
import re
import struct
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import accumulate
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Bools, Floats, Ints
from flexadr.core.times import EPOCH, parse_zone

DAY_S = 86400

# One zone for each common set of clock changes.
_COMMON_ZONES = (
    "Europe/Brussels", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "America/Halifax", "America/Anchorage",
    "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland",
)  # fmt: skip
# CET alone is missing on purpose: some mean winter time all year by it, and some do not.
_NAMED_ZONES = {
    r"CET ?/ ?CEST|MEZ ?/ ?MESZ": "Europe/Brussels",
    r"EET ?/ ?EEST": "Europe/Helsinki",
    r"WET ?/ ?WEST|GMT ?/ ?BST": "Europe/London",
    r"EST ?/ ?EDT|\bEPT\b": "America/New_York",
    r"PST ?/ ?PDT": "America/Los_Angeles",
}
_IANA_NAME = re.compile(r"\b(?:Europe|America|Asia|Africa|Australia|Pacific|Atlantic)/[\w/]+")
_FIXED = re.compile(
    r"(?i)(?<![a-z])(?:UTC|GMT)(?![a-z])(?: ?([-+])(0?\d|1[0-4])(?::?([03]0|45))?)?"
)


def moment(seconds: int | np.int64, zone: tzinfo = UTC) -> datetime:
    return (EPOCH + timedelta(seconds=int(seconds))).astimezone(zone)


def offset_at(seconds: int | np.int64, zone: tzinfo) -> int:
    return int((moment(seconds, zone).utcoffset() or timedelta(0)).total_seconds())


def fixed_zone(offset_s: int) -> tzinfo:
    return timezone(timedelta(seconds=offset_s)) if offset_s else UTC


def stated_zone(text: str) -> tzinfo | None:
    """The zone that a header names, if it names one."""
    if found := _IANA_NAME.search(text):
        with suppress(InputError):
            return parse_zone(found[0])
    for pattern, name in _NAMED_ZONES.items():
        if re.search(pattern, text, re.IGNORECASE):
            return ZoneInfo(name)
    if found := _FIXED.search(text):
        offset = int(found[2] or 0) * 3600 + int(found[3] or 0) * 60
        return fixed_zone(-offset if found[1] == "-" else offset)
    return None


def clock_changes(zone: tzinfo, first: int, last: int) -> list[tuple[int, int, int]]:
    """Each change's instant and its offsets before and after, in seconds, around a span."""
    changes, stride = [], 7 * DAY_S
    before = offset_at(first - 2 * DAY_S, zone)
    for start in range(first - 2 * DAY_S, last + 2 * DAY_S, stride):
        low, high = start, start + stride
        after = offset_at(high, zone)
        if after != before:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset_at(middle, zone) == before else (low, middle)
            changes.append((high, before, after))
        before = after
    return changes


def offsets_at(seconds: Ints, zone: tzinfo) -> Ints:
    first = int(seconds.min())
    changes = clock_changes(zone, first, int(seconds.max()))
    offsets = [changes[0][1] if changes else offset_at(first, zone), *(new for *_, new in changes)]
    return np.array(offsets)[np.searchsorted([at for at, *_ in changes], seconds, "right")]


def to_utc(wall: Ints, values: Floats, zone: tzinfo, ends: bool) -> tuple[Ints, Bools, int]:
    """One series' clock times, in file order, as UTC seconds.

    Also returns which rows lie in an hour that the clocks skip (those keep the offset from before
    it), and how many repeated hours the file has only once.
    """
    changes = clock_changes(zone, int(wall.min()), int(wall.max()))
    offsets = [
        changes[0][1] if changes else offset_at(wall[0], zone),
        *(new for *_, new in changes),
    ]
    edges = [at + max(before, after) for at, before, after in changes]
    seconds = wall - np.array(offsets)[np.searchsorted(edges, wall, "right")]
    skipped, single = np.zeros(len(wall), np.bool_), 0
    backwards = np.sign(np.diff(wall)).sum() < 0
    for at, before, after in changes:
        low, high = at + min(before, after), at + max(before, after)
        if after > before:
            skipped |= (wall >= low) & (wall < high)
            continue
        # The interval that ends as the clocks go back is stamped with the old or the new time.
        old_time = ends and (wall == high).sum() > max(1, (wall == low).sum())
        rows = np.flatnonzero((wall >= low + old_time) & (wall < high + old_time))
        rows = rows[::-1] if backwards else rows
        later = _second_pass(wall[rows].tolist(), values[rows].tolist())
        seconds[rows] = wall[rows] - np.where(later, after, before)
        single += bool(rows.size and not any(later) and wall.max() > high)
    return seconds, skipped, single


def _second_pass(walls: list[int], values: list[float]) -> list[bool]:
    """For the rows in a repeated hour, oldest first, whether each lies in its second pass."""
    by_wall: dict[int, list[int]] = {}
    for row, wall in enumerate(walls):
        by_wall.setdefault(wall, []).append(row)
    later = [False] * len(walls)
    latest = list(accumulate(walls, max))
    for wall, rows in by_wall.items():
        if len(rows) == 1:
            later[rows[0]] = bool(latest[rows[0]] > wall)
        for row in rows[1:]:  # beyond two, some rows are plain duplicates
            later[row] = row == rows[-1] or values[row] != values[rows[0]]
    return later


def zone_of_offsets(seconds: Ints, offsets: Ints) -> tzinfo:
    """A zone that shows these instants with these offsets; a named one if a common one does."""
    if (offsets == offsets[0]).all():
        return fixed_zone(int(offsets[0]))
    for name in _COMMON_ZONES:
        zone = ZoneInfo(name)
        if (
            offset_at(seconds[0], zone) == offsets[0]
            and (offsets_at(seconds, zone) == offsets).all()
        ):
            return zone
    instants, first_rows = np.unique(seconds, return_index=True)
    offsets = offsets[first_rows]
    changes = np.flatnonzero(np.diff(offsets)) + 1
    kinds = list(dict.fromkeys(offsets.tolist()))
    if len(changes) > 1000 or len(kinds) > 50 or instants[-1] >= 2**31:
        return UTC  # no place has such clocks: the file mixes notations
    # RFC 8536, version 1: header, instants of change, their kinds, the kinds, one empty name.
    data = b"TZif" + bytes(16) + struct.pack(">6l", 0, 0, 0, len(changes), len(kinds), 1)
    data += instants[changes].astype(">i4").tobytes()
    data += bytes(kinds.index(offset) for offset in offsets[changes].tolist())
    data += b"".join(struct.pack(">lBB", offset, 0, 0) for offset in kinds) + b"\0"
    return ZoneInfo.from_file(io.BytesIO(data), key="the file's UTC offsets")
