"""Tells from a meter file's first and last stamp whether they mark starts or ends."""

import numpy as np

from flexadr.adapters.files.stamps import NO_OFFSET
from flexadr.adapters.files.timeline import Timeline
from flexadr.adapters.files.zones import DAY_S, offset_at
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Ints


def look_like_ends(timeline: Timeline, rows: Ints, own_format: bool) -> bool:
    """Exports cover whole days, so ends run from one step after midnight up to midnight.

    Raises InputError where the signs disagree. In flexadr's own format stamps are starts, so
    there a full sign of ends is such a disagreement, and half of one is nothing.
    """
    wall, order = np.unique(timeline.wall_s[rows], return_index=True)
    if len(wall) < 3 or (step := int(np.median(np.diff(wall)))) >= DAY_S:
        return False
    written, offsets = wall[[0, -1]], timeline.offset_s[rows][order[[0, -1]]]
    local = [offset_at(each, timeline.zone) for each in written]
    utc = written - np.where(offsets == NO_OFFSET, local, offsets)
    # The days may be those of the stamps as written, of the site, or of UTC.
    clocks = [written, utc + [offset_at(each, timeline.shown_zone) for each in utc]]
    spans = [(first % DAY_S, last % DAY_S) for first, last in clocks]
    if (step, 0) not in spans:
        starts = any(first == 0 or last == DAY_S - step for first, last in spans)
        if own_format or starts or all(first != step for first, _ in spans):
            return False
    else:
        utc_days = offsets[0] != NO_OFFSET and utc[0] % DAY_S == 0
        starts = utc_days or any(first == 0 for first, _ in spans)
        if own_format == starts:
            return not starts
    raise InputError(
        "its first time is one step after midnight, so the times may be interval ends; "
        "say which with --stamp end or --stamp start"
    )
