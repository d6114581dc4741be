"""The XML of intervals and their payloads: the bulk of any large message, so coded by hand."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

from lxml import etree

from flexadr.profiles.openadr2.binding import Content, group, one, shape
from flexadr.profiles.openadr2.parts import (
    ControlLevel,
    Foreign,
    Payload,
    ReportValue,
    ResourceState,
    StreamInterval,
)
from flexadr.profiles.openadr2.scalars import (
    BOOL,
    FLOAT,
    read_duration,
    read_time,
    read_token,
    write_duration,
    write_float,
    write_text,
    write_time,
)
from flexadr.profiles.openadr2.schema import Element, qualified

_START, _DURATION, _UID = map(qualified, ("xcal:dtstart", "xcal:duration", "xcal:uid"))
_SIGNAL, _REPORT = qualified("ei:signalPayload"), qualified("oadr:oadrReportPayload")
_FLOAT, _CONFIDENCE = qualified("ei:payloadFloat"), qualified("ei:confidence")
_ACCURACY, _QUALITY = qualified("ei:accuracy"), qualified("oadr:oadrDataQuality")
_LEAVES = [
    qualified(name)
    for name in ("ei:value", "ei:rID", "xcal:date-time", "xcal:duration", "xcal:text")
]
_NOT_PLAIN = [_CONFIDENCE, _ACCURACY, _QUALITY]
_NOT_PLAIN += map(qualified, ("oadr:oadrPayloadResourceStatus", "oadr:oadrGBPayload"))
_TYPE_NAMES = etree.XPath(
    "//@xsi:type", namespaces={"xsi": "http://www.w3.org/2001/XMLSchema-instance"}
)

_LEVEL = shape(
    ControlLevel,
    one("oadr:oadrMin", "minimum", FLOAT),
    one("oadr:oadrMax", "maximum", FLOAT),
    one("oadr:oadrCurrent", "current", FLOAT),
    one("oadr:oadrNormal", "normal", FLOAT),
)
_STATE = shape(
    ResourceState,
    one("oadr:oadrOnline", "online", BOOL),
    one("oadr:oadrManualOverride", "manual_override", BOOL),
    group(
        "oadr:oadrLoadControlState",
        one("oadr:oadrCapacity", "capacity", _LEVEL),
        one("oadr:oadrLevelOffset", "level_offset", _LEVEL),
        one("oadr:oadrPercentOffset", "percent_offset", _LEVEL),
        one("oadr:oadrSetPoint", "set_point", _LEVEL),
        optional=True,
    ),
)


def _read_foreign(element: Element) -> Foreign:
    # Made a document of its own first: lxml's C14N of a subtree misplaces default namespaces.
    alone = etree.fromstring(etree.tostring(element[0], with_tail=False))
    type_prefixes = {str(name).partition(":")[0].strip() for name in _TYPE_NAMES(alone)}
    xml = etree.tostring(
        alone, method="c14n", exclusive=True, inclusive_ns_prefixes=sorted(type_prefixes)
    )
    return Foreign(xml=xml.decode())


FOREIGN = Content(_read_foreign, lambda foreign: foreign.xml)


def _read_interval(element: Any) -> StreamInterval:
    start = duration = None
    uid = ""
    payloads: list[Payload] = []
    for child in element:
        tag = child.tag
        if tag == _REPORT:
            payloads.append(_read_report_value(child))
        elif tag == _START:
            start = read_time(child[0].text)
        elif tag == _DURATION:
            duration = read_duration(child[0].text)
        elif tag == _UID:
            uid = child[0].text or ""
        elif tag == _SIGNAL:
            payloads.append(_read_value(child[0]))
        else:
            payloads.append(FOREIGN.read(child))
    return StreamInterval(tuple(payloads), start, duration, uid)


def _read_value(element: Any) -> float | ResourceState:
    if element.tag == _FLOAT:
        return float(element[0].text)
    state: ResourceState = _STATE.read(element)
    return state


def _read_report_value(element: Any) -> ReportValue:
    r_id, *rest = element
    if len(rest) == 1:
        return ReportValue(r_id.text or "", _read_value(rest[0]))
    found = {child.tag: child for child in rest}
    quality, confidence, accuracy = (
        found.pop(tag, None) for tag in (_QUALITY, _CONFIDENCE, _ACCURACY)
    )
    return ReportValue(
        r_id.text or "",
        _read_value(found.popitem()[1]),
        "" if quality is None else read_token(quality.text),
        None if confidence is None else int(confidence.text),
        None if accuracy is None else float(accuracy.text),
    )


def _write_intervals(intervals: tuple[StreamInterval, ...]) -> str:
    out: list[str] = []
    for payloads, start, duration, uid in intervals:
        out.append("<ei:interval>")
        if start is not None:
            text = write_time(start)
            out.append(f"<xcal:dtstart><xcal:date-time>{text}</xcal:date-time></xcal:dtstart>")
        if duration is not None:
            text = write_duration(duration)
            out.append(f"<xcal:duration><xcal:duration>{text}</xcal:duration></xcal:duration>")
        if uid:
            out.append(f"<xcal:uid><xcal:text>{write_text(uid)}</xcal:text></xcal:uid>")
        out += map(_write_payload, payloads)
        out.append("</ei:interval>")
    return "".join(out)


def _write_payload(payload: Payload) -> str:
    if isinstance(payload, Foreign):
        return f"<oadr:oadrGBPayload>{payload.xml}</oadr:oadrGBPayload>"
    if not isinstance(payload, ReportValue):
        return f"<ei:signalPayload>{write_value(payload)}</ei:signalPayload>"
    xml = f"<ei:rID>{write_text(payload.r_id)}</ei:rID>"
    if payload.confidence is not None:
        xml += f"<ei:confidence>{payload.confidence:d}</ei:confidence>"
    if payload.accuracy is not None:
        xml += f"<ei:accuracy>{write_float(payload.accuracy)}</ei:accuracy>"
    xml += write_value(payload.value)
    if payload.quality:
        xml += f"<oadr:oadrDataQuality>{write_text(payload.quality)}</oadr:oadrDataQuality>"
    return f"<oadr:oadrReportPayload>{xml}</oadr:oadrReportPayload>"


def write_value(value: float | ResourceState) -> str:
    if isinstance(value, ResourceState):
        name = "oadr:oadrPayloadResourceStatus"
        return f"<{name}>{_STATE.write(value)}</{name}>"
    return f"<ei:payloadFloat><ei:value>{write_float(value)}</ei:value></ei:payloadFloat>"


def _read_intervals(element: Any) -> tuple[StreamInterval, ...]:
    """By column if all intervals are alike and hold one plain number, which halves the time."""
    count = len(element)
    if count > 1 and next(element.iter(*_NOT_PLAIN), None) is None:
        columns = [[leaf.text or "" for leaf in element.iter(tag)] for tag in _LEAVES]
        values, r_ids, starts, lengths, uids = columns
        lengths = lengths[1::2]  # the value's element has the same name as the one around it
        others = (r_ids, starts, lengths, uids)
        if len(values) == count and all(len(column) in (0, count) for column in others):
            numbers = map(float, values)
            payloads: Iterable[Payload] = map(ReportValue, r_ids, numbers) if r_ids else numbers
            return tuple(
                map(
                    StreamInterval,
                    zip(payloads),
                    map(read_time, starts) if starts else repeat(None),
                    map(read_duration, lengths) if lengths else repeat(None),
                    uids or repeat(""),
                )
            )
    return tuple([_read_interval(child) for child in element])


INTERVALS = Content(_read_intervals, _write_intervals)
