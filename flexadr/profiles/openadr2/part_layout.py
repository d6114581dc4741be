"""The XML of each part, in the schema's order."""

from functools import partial
from typing import Any

from flexadr.core.event import Opt
from flexadr.profiles.openadr2 import parts
from flexadr.profiles.openadr2.binding import (
    Binding,
    Content,
    blank,
    each,
    group,
    inside,
    many,
    maybe,
    one,
    shape,
)
from flexadr.profiles.openadr2.scalars import (
    BOOL,
    CODE,
    DURATION,
    FLOAT,
    INT,
    TEXT,
    TIME,
    TOKEN,
    Scalar,
)
from flexadr.profiles.openadr2.schema import qualified
from flexadr.profiles.openadr2.stream_layout import FOREIGN, INTERVALS

OPT = Scalar(lambda text: Opt(text.strip()), lambda opt: Opt(opt).value)
LENGTH = inside("xcal:duration", DURATION)
REQUEST_ID = one("pyld:requestID", "request_id", TEXT)
CREATED_AT = one("ei:createdDateTime", "created_at", TIME)
EVENT_VERSION = (
    one("ei:eventID", "event_id", TEXT),
    one("ei:modificationNumber", "modification_number", INT),
)
_START = one("xcal:dtstart", "start", inside("xcal:date-time", TIME))
_DURATION = one("xcal:duration", "duration", LENGTH)
_VERDICT = (
    one("ei:responseCode", "code", CODE),
    maybe("ei:responseDescription", "description", TEXT),
    REQUEST_ID,
)
_NODE, _MRID = inside("power:node", TEXT), inside("power:mrid", TEXT)

RESULT = one("ei:eiResponse", "result", shape(parts.Result, *_VERDICT))

TARGET = shape(
    parts.Target,
    many("power:aggregatedPnode", "aggregated_pnodes", _NODE),
    many("power:endDeviceAsset", "device_classes", _MRID),
    many("power:meterAsset", "meters", _MRID),
    many("power:pnode", "pnodes", _NODE),
    many("emix:serviceArea", "service_areas", FOREIGN),
    many("power:serviceDeliveryPoint", "delivery_points", _NODE),
    many("power:serviceLocation", "service_locations", FOREIGN),
    many(
        "power:transportInterface",
        "transport_interfaces",
        shape(
            parts.TransportInterface,
            one("power:pointOfReceipt", "receipt", TEXT),
            one("power:pointOfDelivery", "delivery", TEXT),
        ),
    ),
    many("ei:groupID", "group_ids", TEXT),
    many("ei:groupName", "group_names", TEXT),
    many("ei:resourceID", "resource_ids", TEXT),
    many("ei:venID", "ven_ids", TEXT),
    many("ei:partyID", "party_ids", TEXT),
)

PERIOD = shape(
    parts.Period,
    _START,
    _DURATION,
    group(
        "xcal:tolerance",
        group("xcal:tolerate", one("xcal:startafter", "start_after", DURATION), optional=True),
        optional=True,
    ),
    one("ei:x-eiNotification", "notification", LENGTH),
    one("ei:x-eiRampUp", "ramp_up", LENGTH),
    one("ei:x-eiRecovery", "recovery", LENGTH),
)


def _unit_binding() -> Binding:
    """emix:itemBase, for which any of these elements may stand."""
    attributes = shape(
        parts.PowerAttributes,
        one("power:hertz", "hertz", TOKEN),
        one("power:voltage", "voltage", TOKEN),
        one("power:ac", "ac", BOOL),
    )
    elements = {
        "power": "voltage energyApparent energyReactive energyReal energyItem "
        "powerApparent powerReactive powerReal powerItem",
        "oadr": "customUnit current currency currencyPerKWh currencyPerKW currencyPerThm "
        "frequency Therm temperature pulseCount",
    }
    green_button = "oadr:oadrGBDataDescription"
    choices = {green_button: one(green_button, "unit", FOREIGN)}
    for prefix, names in elements.items():
        for name in (f"{prefix}:{local}" for local in names.split()):
            content: Content = shape(
                partial(parts.Unit, element=name),
                one(f"{prefix}:itemDescription", "description", TEXT),
                one(f"{prefix}:itemUnits", "symbol", TEXT),
                maybe("scale:siScaleCode", "scale", TEXT),
                one("power:powerAttributes", "power", attributes),
                one("oadr:pulseFactor", "pulse_factor", FLOAT),
            )
            choices[name] = one(name, "unit", content)

    def write(owner: Any) -> str:
        name = owner.unit.element if isinstance(owner.unit, parts.Unit) else green_button
        return choices[name].write(owner)

    return Binding({qualified(n): c.readers[qualified(n)] for n, c in choices.items()}, write)


_UNIT = _unit_binding()

_SIGNAL = shape(
    parts.EventSignal,
    one("strm:intervals", "intervals", INTERVALS),
    one("ei:eiTarget", "target", TARGET),
    one("ei:signalName", "name", TOKEN),
    one("ei:signalType", "type", TOKEN),
    one("ei:signalID", "signal_id", TEXT),
    _UNIT,
    one("ei:currentValue", "current_value", inside("ei:payloadFloat", inside("ei:value", FLOAT))),
)
_BASELINE = shape(
    parts.EventBaseline,
    _START,
    _DURATION,
    one("strm:intervals", "intervals", INTERVALS),
    one("ei:baselineID", "baseline_id", TEXT),
    many("ei:resourceID", "resource_ids", TEXT),
    one("ei:baselineName", "name", TEXT),
    _UNIT,
)
EVENT = shape(
    parts.WireEvent,
    group(
        "ei:eiEvent",
        group(
            "ei:eventDescriptor",
            *EVENT_VERSION,
            one("ei:modificationDateTime", "modified_at", TIME),
            maybe("ei:modificationReason", "modification_reason", TEXT),
            one("ei:priority", "priority", INT),
            group("ei:eiMarketContext", one("emix:marketContext", "market_context", TOKEN)),
            CREATED_AT,
            one("ei:eventStatus", "status", TOKEN),
            maybe("ei:testEvent", "test_event", TEXT),
            maybe("ei:vtnComment", "comment", TEXT),
        ),
        group(
            "ei:eiActivePeriod", one("xcal:properties", "period", PERIOD), blank("xcal:components")
        ),
        group(
            "ei:eiEventSignals",
            many("ei:eiEventSignal", "signals", _SIGNAL),
            one("ei:eiEventBaseline", "baseline", _BASELINE),
        ),
        one("ei:eiTarget", "target", TARGET),
    ),
    one(
        "oadr:oadrResponseRequired",
        "response_required",
        Scalar("always".__eq__, lambda required: "always" if required else "never"),
    ),
)
EVENT_RESPONSE = shape(
    parts.EventResponse,
    *_VERDICT,
    group("ei:qualifiedEventID", *EVENT_VERSION),
    one("ei:optType", "opt", OPT),
)

_DESCRIPTION = shape(
    parts.ReportDescription,
    one("ei:rID", "r_id", TEXT),
    one("ei:reportSubject", "subject", TARGET),
    one("ei:reportDataSource", "source", TARGET),
    one("ei:reportType", "report_type", TOKEN),
    _UNIT,
    one("ei:readingType", "reading_type", TOKEN),
    maybe("emix:marketContext", "market_context", TOKEN),
    one(
        "oadr:oadrSamplingRate",
        "sampling",
        shape(
            parts.SamplingRate,
            one("oadr:oadrMinPeriod", "min_period", DURATION),
            one("oadr:oadrMaxPeriod", "max_period", DURATION),
            one("oadr:oadrOnChange", "on_change", BOOL),
        ),
    ),
)
REPORT = shape(
    parts.Report,
    _START,
    _DURATION,
    maybe("strm:intervals", "intervals", INTERVALS),
    maybe("ei:eiReportID", "report_id", TEXT),
    many("oadr:oadrReportDescription", "descriptions", _DESCRIPTION),
    one("ei:reportRequestID", "report_request_id", TEXT),
    one("ei:reportSpecifierID", "specifier_id", TEXT),
    maybe("ei:reportName", "name", TOKEN),
    CREATED_AT,
)
REPORT_REQUEST = shape(
    parts.ReportRequest,
    one("ei:reportRequestID", "report_request_id", TEXT),
    group(
        "ei:reportSpecifier",
        one("ei:reportSpecifierID", "specifier_id", TEXT),
        one("xcal:granularity", "granularity", LENGTH),
        one("ei:reportBackDuration", "report_back", LENGTH),
        one("ei:reportInterval", "period", inside("xcal:properties", PERIOD)),
        many(
            "ei:specifierPayload",
            "points",
            shape(
                parts.RequestedPoint,
                one("ei:rID", "r_id", TEXT),
                _UNIT,
                one("ei:readingType", "reading_type", TOKEN),
            ),
        ),
    ),
)

PROFILE = shape(
    parts.Profile,
    one("oadr:oadrProfileName", "name", TOKEN),
    one(
        "oadr:oadrTransports",
        "transports",
        each("oadr:oadrTransport", inside("oadr:oadrTransportName", TOKEN)),
    ),
)
_INFO = many(
    "oadr:oadrInfo",
    "info",
    shape(parts.Info, one("oadr:oadrKey", "key", TEXT), one("oadr:oadrValue", "value", TEXT)),
)
SERVICE = shape(parts.NamedInfo, one("oadr:oadrServiceName", "name", TOKEN), _INFO)
EXTENSION = shape(parts.NamedInfo, one("oadr:oadrExtensionName", "name", TEXT), _INFO)
