"""The rules that report metadata, requests and data can be seen to break by themselves."""

from itertools import pairwise

from flexadr.conformance.openadr2.event_rules import (
    Findings,
    check_device_classes,
    check_uids,
    repeats,
)
from flexadr.conformance.openadr2.values import (
    INTERVALS,
    length_of,
    read_duration,
    start_of,
    unit_of,
)
from flexadr.conformance.xml_node import Node, quoted

_STANDARD = ("TELEMETRY_USAGE", "TELEMETRY_STATUS", "HISTORY_USAGE", "HISTORY_GREENBUTTON")
_USAGE_UNITS = ("powerReal", "energyReal", "pulseCount")
EVENT_ONLY = ("tolerance", "x-eiNotification", "x-eiRampUp", "x-eiRecovery")


def check_metadata(message: Node) -> Findings:
    yield from repeats(message.all("oadrReport/reportSpecifierID"), 308)
    for report in message.all("oadrReport"):
        name = report["reportName"]
        for part in report.all("dtstart") + report.all("intervals"):
            yield part.breaks(305, f"metadata has no {part.name}")
        if not report.find("oadrReportDescription"):
            yield report.breaks(305, "the metadata describes no point")
        if (request_id := report["reportRequestID"]) != "0":
            yield report.breaks(311, f"reportRequestID is {quoted(request_id)}, not 0")
        if not report.find("duration"):
            yield report.breaks(312, "the metadata does not say how much data is held")
        if name in _STANDARD:
            yield report.breaks(331, f"in metadata its name is METADATA_{name}")
        yield from repeats(report.all("oadrReportDescription/rID"), 308)
        for point in report.all("oadrReportDescription"):
            yield from _check_point(point, report)


def _check_point(point: Node, report: Node) -> Findings:
    name, r_id = report["reportName"].removeprefix("METADATA_"), quoted(point["rID"])
    yield from check_device_classes(point.find("reportSubject"), 307)
    held, slowest = length_of(report), read_duration(point["oadrSamplingRate/oadrMaxPeriod"])
    if held and slowest and slowest > held:
        yield point.breaks(312, f"the oadrMaxPeriod of {r_id} exceeds the data held")
    if name.startswith("TELEMETRY_") and not point.find("oadrSamplingRate"):
        yield point.breaks(333, f"{r_id} has no oadrSamplingRate")
    if name.endswith("_USAGE") and point["reportType"] == "usage":
        if not unit_of(point):
            yield point.breaks(305, f"{r_id} has no unit")
        elif unit_of(point) not in _USAGE_UNITS:
            yield point.breaks(331, f"usage is in {' or '.join(_USAGE_UNITS)}, unlike {r_id}")
    kinds = (point["reportType"], point["readingType"])
    if name == "TELEMETRY_STATUS" and kinds != ("x-resourceStatus", "x-notApplicable"):
        yield point.breaks(331, f"{r_id} is not of x-resourceStatus and x-notApplicable")


def check_requests(message: Node) -> Findings:
    yield from repeats(message.all("oadrReportRequest/reportRequestID"), 322)
    for specifier in message.all("oadrReportRequest/reportSpecifier"):
        step = read_duration(specifier["granularity/duration"])
        back = read_duration(specifier["reportBackDuration/duration"])
        if step and back and step > back:
            yield specifier.breaks(317, "the granularity exceeds reportBackDuration")
        metadata = specifier["reportSpecifierID"] == "METADATA"
        if back and not metadata and not specifier.find("reportInterval"):
            yield specifier.breaks(324, "a periodic request needs a reportInterval")
        for part in specifier.all("reportInterval/properties/*"):
            if part.name in EVENT_ONLY:
                yield part.breaks(321, f"a request has no {part.name}")
        for point in specifier.all("specifierPayload"):
            if unit_of(point):
                yield point.breaks(321, "a request names no unit")
            if (reading := point["readingType"]) != "x-notApplicable":
                yield point.breaks(338, f"readingType is {quoted(reading)}, not x-notApplicable")


def check_data(message: Node) -> Findings:
    for report in message.all("oadrReport"):
        name, intervals = report["reportName"], report.all(INTERVALS)
        if name.startswith("METADATA_"):
            yield report.breaks(313, f"a data report's name has no METADATA_: {quoted(name)}")
        for description in report.all("oadrReportDescription")[:1]:
            yield description.breaks(313, "a data report has no descriptions")
        if "GREENBUTTON" in name:
            continue
        for missing in (part for part in ("dtstart", "intervals") if not report.find(part)):
            yield report.breaks(313, f"the report has no {missing}")
        if intervals:
            yield from _check_starts(report, intervals)
            yield from _check_lengths(report, intervals)
        yield from _check_states(report)


def _check_starts(report: Node, intervals: list[Node]) -> Findings:
    dated = [(start, each) for each in intervals if (start := start_of(each))]
    if not any(each.find("dtstart") for each in intervals):
        yield from check_uids(intervals, 316)
    elif len(dated) < len(intervals):
        yield report.breaks(314, "only some of the intervals have a dtstart")
    elif start_of(report) not in (None, dated[0][0]):
        yield report.breaks(314, "the report's dtstart is not its first interval's")
    for late in [each for (before, _), (start, each) in pairwise(dated) if start < before][:1]:
        yield late.breaks(314, "the intervals are not in order of time")


def _check_lengths(report: Node, intervals: list[Node]) -> Findings:
    lengths = [length for each in intervals if (length := length_of(each)) is not None]
    first, last, whole = start_of(intervals[0]), start_of(intervals[-1]), length_of(report)
    if 0 < len(lengths) < len(intervals):
        yield report.breaks(315, "only some of the intervals have a duration")
    elif not lengths and len(intervals) > 1 and not first:
        yield report.breaks(315, "several intervals have neither dtstart nor duration")
    elif whole and lengths:
        seconds = [length.total_seconds() for length in lengths]
        span_s = (last - first).total_seconds() + seconds[-1] if first and last else sum(seconds)
        if abs(span_s - whole.total_seconds()) >= 1:
            wrong = f"it lasts {whole.total_seconds():.0f} s, and its intervals {span_s:.0f} s"
            yield report.breaks(315, wrong)


def _check_states(report: Node) -> Findings:
    first: dict[str, list[str]] = {}
    for payload in report.all(f"{INTERVALS}/oadrReportPayload"):
        states = [each.name for each in payload.all("*/oadrLoadControlState/*")]
        bad = payload["oadrDataQuality"].startswith("Quality Bad")
        if not bad and first.setdefault(payload["rID"], states) != states:
            yield payload.breaks(334, f"{quoted(payload['rID'])} changes its set of states")
            return
