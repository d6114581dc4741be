"""What flexadr adds to OpenADR 3, all as private payload types that others can ignore.

For a VTN:

- List `telemetry_request` to each VEN, as one standing event. A flexadr VEN then posts its
  readings, baseline and map against it as they come; read them with `read_report`.
- `read_report` also gives the `opt` in a report. It answers the version of the report's event
  that had the `modificationDateTime` named in it, so raise that with every change.
- Reports come about once a minute from each site. Take the readings, and keep few of the objects.
- A VEN compresses its reports while the replies carry `Accept-Encoding: gzip`.
"""

from datetime import datetime
from typing import NamedTuple

from flexadr.core.event import Opt
from flexadr.profiles.openadr3.objects import (
    Interval,
    IntervalPeriod,
    Report,
    ReportDescriptor,
    ReportResource,
    ValuesMap,
    WireEvent,
)
from flexadr.profiles.openadr3.payloads import PRIVATE
from flexadr.profiles.openadr3.scalars import write_time

OPT = PRIVATE + "OPT"  # values: "optIn" or "optOut", and the event's modificationDateTime
POINT = PRIVATE + "POINT"  # values: a payload type, and its point's name, unit and period
MAP = PRIVATE + "MAP"  # asks for the details of a map, each as MAP_DECREASE_1H and so on
WHOLE_SITE = "VEN_REPORT"
AGGREGATED = "AGGREGATED_REPORT"
TELEMETRY_EVENT_NAME = "flexadr-telemetry"

BASELINE, DECREASE, INCREASE = "BASELINE", "LOAD_SHED_DELTA_AVAILABLE", "DOWN_REGULATION_AVAILABLE"


class OptAnswer(NamedTuple):
    opt: Opt
    modified: str  # the event's modificationDateTime, as the VEN read it


def _whenever(payload_type: str, **members: object) -> ReportDescriptor:
    unending = {"frequency": 0, "repeat": -1, "reportIntervals": "OPEN_INTERVALS"}
    return ReportDescriptor.model_validate({"payloadType": payload_type, **unending, **members})


OPT_REQUEST = _whenever(OPT)


def telemetry_request(program_id: str, start: datetime) -> WireEvent:
    """An event that asks for nothing but reports, whenever the VEN has them, for good.

    Asking for `POINT` asks for every point that the site has, under its own name.
    """
    ahead = {"units": "KW", "readingType": "FORECAST", "historical": False}
    return WireEvent(
        program_id=program_id,
        event_name=TELEMETRY_EVENT_NAME,
        # A century, since two of the PyPI clients cannot read P9999Y.
        interval_period=IntervalPeriod(start=write_time(start), duration="P36500D"),
        intervals=[Interval(id=0, payloads=[])],
        report_descriptors=[
            _whenever("DEMAND", units="KW"),
            _whenever("USAGE", units="KWH"),
            _whenever("OPERATING_STATE"),
            *(_whenever(name, **ahead) for name in (BASELINE, DECREASE, INCREASE)),
            _whenever(MAP, historical=False),
            _whenever(POINT),
            OPT_REQUEST,
        ],
    )


def opt_report(event: WireEvent, client_name: str, opt: Opt) -> Report:
    """A site's answer to this version of a stamped event."""
    values = [opt.value, event.modification_date_time or ""]
    interval = Interval(id=0, payloads=[ValuesMap(type=OPT, values=values)])
    return Report(
        event_id=event.id or "",
        program_id=event.program_id,
        client_name=client_name,
        resources=[ReportResource(resource_name=WHOLE_SITE, intervals=[interval])],
    )
