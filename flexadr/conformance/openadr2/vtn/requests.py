"""What the played VEN sends."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from flexadr.conformance.openadr2 import writing as w
from flexadr.conformance.openadr2.values import spell_duration
from flexadr.conformance.openadr2.writing import REQUEST, Outgoing, maybe, tag, text
from flexadr.core.times import DAY, HOUR, MINUTE

STEP = MINUTE
USAGE, STATUS = "conform-usage", "conform-status"
POINTS = {USAGE: ("conform-meter", "conform-submeter"), STATUS: ("conform-online",)}
BAD_QUALITY = text("oadr:oadrDataQuality", "Quality Bad - Non Specific")

_NAMES = {USAGE: "TELEMETRY_USAGE", STATUS: "TELEMETRY_STATUS"}
_ONLINE = tag(
    "oadr:oadrPayloadResourceStatus",
    text("oadr:oadrOnline", True),
    text("oadr:oadrManualOverride", False),
)


def query() -> Outgoing:
    return Outgoing("oadrQueryRegistration", REQUEST)


def register(
    name: str,
    ven_id: str = "",
    registration_id: str = "",
    *,
    transport: str = "simpleHttp",
    address: str = "",
    pull: bool | None = True,
    report_only: bool = False,
) -> Outgoing:
    children = (
        REQUEST,
        maybe("ei:registrationID", registration_id),
        w.ven(ven_id),
        text("oadr:oadrProfileName", "2.0b"),
        text("oadr:oadrTransportName", transport),
        maybe("oadr:oadrTransportAddress", address),
        text("oadr:oadrReportOnly", report_only),
        text("oadr:oadrXmlSignature", False),
        text("oadr:oadrVenName", name),
        maybe("oadr:oadrHttpPullModel", pull),
    )
    return Outgoing("oadrCreatePartyRegistration", "".join(children))


def poll(ven_id: str) -> Outgoing:
    return Outgoing("oadrPoll", w.ven(ven_id))


def request_events(ven_id: str, limit: int | None = None) -> Outgoing:
    asked = tag("pyld:eiRequestEvent", REQUEST, w.ven(ven_id), maybe("pyld:replyLimit", limit))
    return Outgoing("oadrRequestEvent", asked)


def event_response(event_id: str, version: object, opt: str, request_id: str = "") -> str:
    return tag(
        "ei:eventResponse",
        text("ei:responseCode", 200),
        text("pyld:requestID", request_id),
        tag("ei:qualifiedEventID", w.event_version(event_id, version)),
        text("ei:optType", opt),
    )


def created_event(ven_id: str, responses: Sequence[str] | None, code: int = 200) -> Outgoing:
    listed = "" if responses is None else tag("ei:eventResponses", *responses)
    answer = tag("pyld:eiCreatedEvent", w.result("", code), listed, w.ven(ven_id))
    return Outgoing("oadrCreatedEvent", answer)


def create_opt(
    ven_id: str,
    opt_id: str,
    now: datetime,
    *,
    opt: str = "optOut",
    lasting: timedelta | None = HOUR,
    event: tuple[str, object] | None = None,
    context: str = "",
    target: str = "",
    devices: str = "",
) -> Outgoing:
    """A schedule a month ahead, where it is in nobody's way; none if `lasting` is None."""
    windows = [] if lasting is None else [tag("xcal:available", w.period(now + 30 * DAY, lasting))]
    children = (
        text("ei:optID", opt_id),
        text("ei:optType", opt),
        text("ei:optReason", "participating" if opt == "optIn" else "notParticipating"),
        maybe("emix:marketContext", context),
        w.ven(ven_id),
        tag("xcal:vavailability", tag("xcal:components", *windows)) if windows else "",
        w.created(now),
        REQUEST,
        tag("ei:qualifiedEventID", w.event_version(*event)) if event else "",
        tag("ei:eiTarget", target),
        tag("oadr:oadrDeviceClass", w.device_class(devices)) if devices else "",
    )
    return Outgoing("oadrCreateOpt", "".join(children))


def cancel_opt(ven_id: str, opt_id: str) -> Outgoing:
    return Outgoing("oadrCancelOpt", REQUEST + text("ei:optID", opt_id) + w.ven(ven_id))


def metadata(specifier: str, now: datetime, name: str = "") -> str:
    """Of `USAGE` or `STATUS`. Another specifier is described as a usage report."""
    kind = text("ei:reportType", "usage") + w.KILOWATTS + text("ei:readingType", "Direct Read")
    if specifier == STATUS:
        kind = text("ei:reportType", "x-resourceStatus") + text("ei:readingType", "x-notApplicable")
    rate = tag(
        "oadr:oadrSamplingRate",
        text("oadr:oadrMinPeriod", spell_duration(STEP)),
        text("oadr:oadrMaxPeriod", spell_duration(HOUR)),
        text("oadr:oadrOnChange", False),
    )
    return tag(
        "oadr:oadrReport",
        w.length("xcal:duration", DAY),
        *(
            tag("oadr:oadrReportDescription", text("ei:rID", r_id), kind, rate)
            for r_id in POINTS.get(specifier, (f"{specifier}-point",))
        ),
        text("ei:reportRequestID", 0),
        text("ei:reportSpecifierID", specifier),
        text("ei:reportName", name or f"METADATA_{_NAMES.get(specifier, _NAMES[USAGE])}"),
        w.created(now),
    )


def update_report(
    ven_id: str,
    request_id: str,
    specifier: str,
    start: datetime,
    values: Mapping[str, float],
    *,
    quality: str = "",
    report_id: str = "",
) -> Outgoing:
    """One interval, with a made-up value for each rID."""
    payloads = (
        tag(
            "oadr:oadrReportPayload",
            text("ei:rID", r_id),
            _ONLINE if specifier == STATUS else w.number(value),
            quality,
        )
        for r_id, value in values.items()
    )
    report = tag(
        "oadr:oadrReport",
        w.starting(start),
        tag("strm:intervals", tag("ei:interval", w.starting(start), *payloads)),
        maybe("ei:eiReportID", report_id),
        text("ei:reportRequestID", request_id),
        text("ei:reportSpecifierID", specifier),
        text("ei:reportName", _NAMES.get(specifier, _NAMES[USAGE])),
        w.created(start),
    )
    return Outgoing("oadrUpdateReport", REQUEST + report + w.ven(ven_id))
