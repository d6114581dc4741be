"""Time zones for files that give only UTC offsets."""

from datetime import UTC, timedelta, timezone, tzinfo


from flexadr.core.timegrid import Ints


def zone_of_offsets(seconds: Ints, offsets: Ints) -> tzinfo:
    return timezone(timedelta(seconds=int(offsets[0]))) if offsets[0] else UTC
