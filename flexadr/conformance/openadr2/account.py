"""A message told in a few lines, for a person."""

from collections.abc import Iterator

from flexadr.conformance.openadr2 import values as v
from flexadr.conformance.openadr2.event_rules import VALUE
from flexadr.conformance.xml_node import Node

_SHOWN_VALUES = 8
_FIELDS = (
    *("venID", "vtnID", "registrationID", "requestID", "oadrVenName", "oadrProfileName"),
    *("oadrTransportName", "oadrTransportAddress", "oadrHttpPullModel", "replyLimit", "optID"),
    *("optType", "optReason", "marketContext", "reportRequestID", "reportToFollow"),
)


def account_of(message: Node) -> Iterator[str]:
    body = message.find("eiRequestEvent") or message.find("eiCreatedEvent") or message
    if fields := [f"{name} {_some(body.texts(name))}" for name in _FIELDS if body[name]]:
        yield ", ".join(fields)
    for result in body.all("eiResponse"):
        echo = f", to request {result['requestID']}" if result["requestID"] else ""
        yield f"response {result['responseCode']} {result['responseDescription']}".strip() + echo
    for profile in body.all("oadrProfiles/oadrProfile"):
        transports = _some(profile.texts(".//oadrTransportName"))
        yield f"offers {profile['oadrProfileName']} by {transports}"
    for period in body.texts("oadrRequestedOadrPollFreq/duration"):
        yield f"asks for a poll every {period}"
    for answer in body.all("eventResponses/eventResponse"):
        yield f"{answer['optType']} ({answer['responseCode']}) to {_event_version(answer)}"
    for named in body.all("qualifiedEventID"):
        yield f"for {_event_version(named)}"
    for period_node in body.all("vavailability/components/available/properties"):
        yield _period(period_node)
    for event in body.all("oadrEvent"):
        yield from _event(event)
    yield from _reports(body)


def _event(event: Node) -> Iterator[str]:
    test = ", a test" if event[".//testEvent"] not in ("", "false") else ""
    period = _period(event.find(v.PERIOD) or event)
    answer = f"answer {event['oadrResponseRequired']}"
    yield f"{_event_version(event)}: {event[v.STATUS]}{test}, {period}, {answer}"
    if aims := [
        f"{each.name} {each.text or each['*']}" for each in event.all("eiEvent/eiTarget/*")
    ]:
        yield f"  for {_some(aims)}"
    for signal in event.all(v.SIGNALS):
        numbers = _some(signal.texts(f"{v.INTERVALS}/{VALUE}"))
        yield f"  {signal['signalName']} {signal['signalType']}{_unit(signal)}: {numbers}"
    for baseline in event.all("eiEvent/eiEventSignals/eiEventBaseline"):
        yield f"  baseline {_period(baseline)}: {_some(baseline.texts(f'{v.INTERVALS}/{VALUE}'))}"


def _reports(body: Node) -> Iterator[str]:
    for request in body.all("oadrReportRequest"):
        yield (
            f"request {request['reportRequestID']} for {request['.//reportSpecifierID']}: "
            f"{_some(request.texts('.//rID'))} at {request['.//granularity/duration']}, "
            f"sent every {request['.//reportBackDuration/duration']}"
        )
    for report in body.all("oadrReport"):
        yield f"report {report['reportSpecifierID']} {report['reportName']} {_period(report)}"
        for point in report.all("oadrReportDescription"):
            yield f"  {point['rID']}: {point['reportType']}{_unit(point)}, {point['readingType']}"
        series: dict[str, list[str]] = {}
        for payload in report.all(f"{v.INTERVALS}/oadrReportPayload"):
            value = payload["payloadFloat/value"] or f"online {payload['.//oadrOnline']}"
            series.setdefault(payload["rID"], []).append(value)
        yield from (f"  {r_id}: {_some(numbers)}" for r_id, numbers in series.items())


def _event_version(node: Node) -> str:
    return f"event {node['.//eventID']} version {node['.//modificationNumber']}"


def _period(node: Node) -> str:
    parts = (("from", node["dtstart/date-time"]), ("for", node["duration/duration"]))
    return " ".join(f"{word} {text}" for word, text in parts if text)


def _unit(node: Node) -> str:
    scale = node["*/siScaleCode"].replace("none", "")
    return f" in {scale}{node['*/itemUnits']} ({v.unit_of(node)})" if v.unit_of(node) else ""


def _some(texts: list[str]) -> str:
    more = f" and {len(texts) - _SHOWN_VALUES} more" if len(texts) > _SHOWN_VALUES else ""
    return ", ".join(texts[:_SHOWN_VALUES]) + more
