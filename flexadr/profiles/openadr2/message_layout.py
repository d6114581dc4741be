"""The XML of each message, in the schema's order."""

from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.binding import (
    Binding,
    Content,
    each,
    group,
    inside,
    many,
    maybe,
    one,
    shape,
)
from flexadr.profiles.openadr2.part_layout import (
    CREATED_AT,
    EVENT,
    EVENT_RESPONSE,
    EVENT_VERSION,
    EXTENSION,
    LENGTH,
    OPT,
    PERIOD,
    PROFILE,
    REPORT,
    REPORT_REQUEST,
    REQUEST_ID,
    RESULT,
    SERVICE,
    TARGET,
)
from flexadr.profiles.openadr2.scalars import BOOL, INT, TEXT, TOKEN

_VEN = one("ei:venID", "ven_id", TEXT)
_ANY_VEN = maybe("ei:venID", "ven_id", TEXT)
_VTN = one("ei:vtnID", "vtn_id", TEXT)
_ANY_REGISTRATION = maybe("ei:registrationID", "registration_id", TEXT)
_OPT_ID = one("ei:optID", "opt_id", TEXT)
_REPORTS = many("oadr:oadrReport", "reports", REPORT)
_REQUESTS = many("oadr:oadrReportRequest", "requests", REPORT_REQUEST)
_PENDING = one("oadr:oadrPendingReports", "pending", each("ei:reportRequestID", TEXT))
_CANCEL_REPORT = (
    REQUEST_ID,
    many("ei:reportRequestID", "report_request_ids", TEXT),
    one("pyld:reportToFollow", "report_to_follow", BOOL),
    _ANY_VEN,
)

_CHILDREN: dict[type[m.Message], tuple[Binding, ...]] = {
    m.Poll: (_VEN,),
    m.Response: (RESULT, _ANY_VEN),
    m.QueryRegistration: (REQUEST_ID,),
    m.CreatePartyRegistration: (
        REQUEST_ID,
        _ANY_REGISTRATION,
        _ANY_VEN,
        one("oadr:oadrProfileName", "profile", TOKEN),
        one("oadr:oadrTransportName", "transport", TOKEN),
        maybe("oadr:oadrTransportAddress", "transport_address", TEXT),
        one("oadr:oadrReportOnly", "report_only", BOOL),
        one("oadr:oadrXmlSignature", "xml_signature", BOOL),
        maybe("oadr:oadrVenName", "ven_name", TEXT),
        one("oadr:oadrHttpPullModel", "http_pull", BOOL),
    ),
    m.CreatedPartyRegistration: (
        RESULT,
        _ANY_REGISTRATION,
        _ANY_VEN,
        _VTN,
        one("oadr:oadrProfiles", "profiles", each("oadr:oadrProfile", PROFILE)),
        one("oadr:oadrRequestedOadrPollFreq", "poll_period", LENGTH),
        maybe("oadr:oadrServiceSpecificInfo", "services", each("oadr:oadrService", SERVICE)),
        maybe("oadr:oadrExtensions", "extensions", each("oadr:oadrExtension", EXTENSION)),
    ),
    m.CancelPartyRegistration: (
        REQUEST_ID,
        one("ei:registrationID", "registration_id", TEXT),
        _ANY_VEN,
    ),
    m.CanceledPartyRegistration: (RESULT, _ANY_REGISTRATION, _ANY_VEN),
    m.RequestReregistration: (_VEN,),
    m.RequestEvent: (
        group("pyld:eiRequestEvent", REQUEST_ID, _VEN, one("pyld:replyLimit", "reply_limit", INT)),
    ),
    m.DistributeEvent: (RESULT, REQUEST_ID, _VTN, many("oadr:oadrEvent", "events", EVENT)),
    m.CreatedEvent: (
        group(
            "pyld:eiCreatedEvent",
            RESULT,
            maybe("ei:eventResponses", "responses", each("ei:eventResponse", EVENT_RESPONSE)),
            _VEN,
        ),
    ),
    m.RegisterReport: (
        REQUEST_ID,
        _REPORTS,
        _ANY_VEN,
        maybe("ei:reportRequestID", "report_request_id", TEXT),
    ),
    m.RegisteredReport: (RESULT, _REQUESTS, _ANY_VEN),
    m.CreateReport: (REQUEST_ID, _REQUESTS, _ANY_VEN),
    m.CreatedReport: (RESULT, _PENDING, _ANY_VEN),
    m.CancelReport: _CANCEL_REPORT,
    m.CanceledReport: (RESULT, _PENDING, _ANY_VEN),
    m.UpdateReport: (REQUEST_ID, _REPORTS, _ANY_VEN),
    m.UpdatedReport: (
        RESULT,
        one("oadr:oadrCancelReport", "cancel", shape(m.CancelReport, *_CANCEL_REPORT)),
        _ANY_VEN,
    ),
    m.CreateOpt: (
        _OPT_ID,
        one("ei:optType", "opt", OPT),
        one("ei:optReason", "reason", TOKEN),
        maybe("emix:marketContext", "market_context", TOKEN),
        _VEN,
        maybe(
            "xcal:vavailability",
            "availability",
            inside("xcal:components", each("xcal:available", inside("xcal:properties", PERIOD))),
        ),
        CREATED_AT,
        REQUEST_ID,
        group("ei:qualifiedEventID", *EVENT_VERSION, optional=True),
        one("ei:eiTarget", "target", TARGET),
        one("oadr:oadrDeviceClass", "device_class", TARGET),
    ),
    m.CreatedOpt: (RESULT, _OPT_ID),
    m.CancelOpt: (REQUEST_ID, _OPT_ID, _VEN),
    m.CanceledOpt: (RESULT, maybe("ei:optID", "opt_id", TEXT)),
}

LAYOUTS: dict[type[m.Message], Content] = {
    cls: shape(cls, *children) for cls, children in _CHILDREN.items()
}
