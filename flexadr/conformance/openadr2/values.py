"""Times, durations and names as the tester reads and writes them."""

import re
from datetime import UTC, datetime, timedelta

from flexadr.conformance.xml_node import Node

NAMESPACE_A = "http://openadr.org/oadr-2.0a/2012/07"
NAMESPACE_B = "http://openadr.org/oadr-2.0b/2012/07"
ZERO = timedelta(0)

PERIOD = "eiEvent/eiActivePeriod/properties"
EVENT_ID = "eiEvent/eventDescriptor/eventID"
VERSION = "eiEvent/eventDescriptor/modificationNumber"
STATUS = "eiEvent/eventDescriptor/eventStatus"
SIGNALS = "eiEvent/eiEventSignals/eiEventSignal"
INTERVALS = "intervals/interval"

_DURATION = re.compile(
    r"([+-]?)P?(?:(\d{1,4})Y)?(?:(\d{1,5})M)?(?:(\d{1,5})W)?(?:(\d{1,6})D)?"
    r"T?(?:(\d{1,7})H)?(?:(\d{1,9})M)?(?:(\d{1,11}(?:\.\d+)?)S)?"
)
_SECONDS = (365 * 86400, 30 * 86400, 7 * 86400, 86400, 3600, 60, 1)
_NOT_UNITS = {
    *("intervals", "eiTarget", "signalName", "signalType", "signalID", "currentValue"),
    *("rID", "reportSubject", "reportDataSource", "reportType", "readingType", "marketContext"),
    "oadrSamplingRate",
}


def read_duration(text: str) -> timedelta | None:
    """None if it is absent or unreadable, which the schema reports."""
    match = _DURATION.fullmatch(text) if text else None
    if match is None:
        return None
    sign, *parts = match.groups()
    seconds = sum(float(part) * size for part, size in zip(parts, _SECONDS, strict=True) if part)
    return timedelta(seconds=-seconds if sign == "-" else seconds)


def read_time(text: str) -> datetime | None:
    """None if it is absent or unreadable, which the schema reports."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def start_of(node: Node, path: str = ".") -> datetime | None:
    return read_time(node[f"{path}/dtstart/date-time"])


def length_of(node: Node, path: str = ".") -> timedelta | None:
    return read_duration(node[f"{path}/duration/duration"])


def unit_of(node: Node) -> str:
    """The name of the element that gives a signal's or a report point's unit, or nothing."""
    return next((child.name for child in node.children if child.name not in _NOT_UNITS), "")


def spell_time(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z"


def spell_duration(duration: timedelta) -> str:
    return f"PT{round(duration.total_seconds())}S"
