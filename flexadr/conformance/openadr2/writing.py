"""The tester's own messages, written as text so that a case can also write a wrong one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from uuid import uuid4
from xml.sax.saxutils import escape

from flexadr.conformance.openadr2.values import NAMESPACE_A, spell_duration, spell_time
from flexadr.profiles.openadr2.schema import NAMESPACES

BASE_PATH = "/OpenADR2/Simple/2.0b"
HEADERS = {"content-type": "application/xml"}
RSA_SUITE, ECC_SUITE = "AES128-SHA256", "ECDHE-ECDSA-AES128-SHA256"  # rule 67
KILOWATTS = (
    "<power:powerReal><power:itemDescription>RealPower</power:itemDescription>"
    "<power:itemUnits>W</power:itemUnits><scale:siScaleCode>k</scale:siScaleCode>"
    "<power:powerAttributes><power:hertz>50</power:hertz><power:voltage>230</power:voltage>"
    "<power:ac>true</power:ac></power:powerAttributes></power:powerReal>"
)
_SERVICES = {"Poll": "OadrPoll", "Event": "EiEvent", "Report": "EiReport", "Opt": "EiOpt"}


def service_of(name: str) -> str:
    """Where a message of that name is posted. An oadrResponse answers a re-registration request."""
    return next((to for end, to in _SERVICES.items() if name.endswith(end)), "EiRegisterParty")


def new_id(kind: str) -> str:
    return f"conform-{kind}-{uuid4().hex[:12]}"


@dataclass(frozen=True)
class Outgoing:
    """A message by its name and its children. `REQUEST` in them stands for `request_id`."""

    name: str
    children: str
    request_id: str = field(default_factory=lambda: new_id("request"))

    def encode(self, profile_a: bool = False) -> bytes:
        spaces = NAMESPACES | ({"oadr": NAMESPACE_A} if profile_a else {})
        declared = "".join(f' xmlns:{prefix}="{space}"' for prefix, space in spaces.items())
        name = f"oadr:{self.name}"
        children = self.children.replace(REQUEST, text("pyld:requestID", self.request_id))
        if profile_a:
            xml = f"<{name}{declared}>{children}</{name}>"
        else:
            signed = tag(
                "oadr:oadrSignedObject", f'<{name} ei:schemaVersion="2.0b">{children}</{name}>'
            )
            xml = f"<oadr:oadrPayload{declared}>{signed}</oadr:oadrPayload>"
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}'.encode()


REQUEST = "<pyld:requestID>$request</pyld:requestID>"


def tag(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


def text(name: str, value: object) -> str:
    return tag(name, escape(str(value).lower() if isinstance(value, bool) else str(value)))


def maybe(name: str, value: object) -> str:
    return "" if value in (None, "") else text(name, value)


def ven(ven_id: str) -> str:
    return maybe("ei:venID", ven_id)


def length(name: str, duration: timedelta) -> str:
    return tag(name, text("xcal:duration", spell_duration(duration)))


def starting(moment: datetime) -> str:
    return tag("xcal:dtstart", text("xcal:date-time", spell_time(moment)))


def period(start: datetime, duration: timedelta, *more: str) -> str:
    return tag("xcal:properties", starting(start), length("xcal:duration", duration), *more)


def created(moment: datetime) -> str:
    return text("ei:createdDateTime", spell_time(moment))


def number(value: float) -> str:
    return tag("ei:payloadFloat", text("ei:value", float(value)))


def device_class(name: str) -> str:
    return tag("power:endDeviceAsset", text("power:mrid", name))


def event_version(event_id: str, version: object) -> str:
    return text("ei:eventID", event_id) + text("ei:modificationNumber", version)


def result(request_id: str = "", code: int = 200) -> str:
    return tag("ei:eiResponse", text("ei:responseCode", code), text("pyld:requestID", request_id))


def response(ven_id: str, request_id: str = "", code: int = 200) -> Outgoing:
    return Outgoing("oadrResponse", result(request_id, code) + ven(ven_id))


def cancel_registration(ven_id: str, registration_id: str) -> Outgoing:
    named = text("ei:registrationID", registration_id)
    return Outgoing("oadrCancelPartyRegistration", REQUEST + named + ven(ven_id))


def canceled_registration(ven_id: str, registration_id: str, request_id: str) -> Outgoing:
    named = maybe("ei:registrationID", registration_id)
    return Outgoing("oadrCanceledPartyRegistration", result(request_id) + named + ven(ven_id))


def register_report(ven_id: str, *reports: str, answering: str = "") -> Outgoing:
    echo = maybe("ei:reportRequestID", answering)
    return Outgoing("oadrRegisterReport", REQUEST + "".join(reports) + ven(ven_id) + echo)


def report_request(
    request_id: str,
    specifier_id: str,
    r_ids: Sequence[str],
    granularity: timedelta = timedelta(0),
    report_back: timedelta = timedelta(0),
    span: tuple[datetime, timedelta] | None = None,
) -> str:
    reading = text("ei:readingType", "x-notApplicable")
    specifier = tag(
        "ei:reportSpecifier",
        text("ei:reportSpecifierID", specifier_id),
        length("xcal:granularity", granularity),
        length("ei:reportBackDuration", report_back),
        tag("ei:reportInterval", period(*span)) if span else "",
        *(tag("ei:specifierPayload", text("ei:rID", r_id), reading) for r_id in r_ids),
    )
    return tag("oadr:oadrReportRequest", text("ei:reportRequestID", request_id), specifier)


def create_report(ven_id: str, *requests: str) -> Outgoing:
    return Outgoing("oadrCreateReport", REQUEST + "".join(requests) + ven(ven_id))


def cancel_report(ven_id: str, *request_ids: str, to_follow: bool = False) -> Outgoing:
    listed = "".join(text("ei:reportRequestID", each) for each in request_ids)
    follow = text("pyld:reportToFollow", to_follow)
    return Outgoing("oadrCancelReport", REQUEST + listed + follow + ven(ven_id))


def pending(request_ids: Sequence[str]) -> str:
    return tag("oadr:oadrPendingReports", *(text("ei:reportRequestID", i) for i in request_ids))
