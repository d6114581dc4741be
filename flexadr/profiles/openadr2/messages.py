"""Every 2.0b message. A class is named as its element is, without `oadr`."""

from datetime import datetime, timedelta
from typing import ClassVar

from flexadr.core.event import Opt
from flexadr.profiles.openadr2.parts import (
    EventResponse,
    NamedInfo,
    Period,
    Profile,
    Report,
    ReportRequest,
    Result,
    Target,
    WireEvent,
    record,
)


class Message:
    """`service` is the last part of the URL to which such a message is posted."""

    __slots__ = ()
    service: ClassVar[str]


@record
class Poll(Message):
    service = "OadrPoll"
    ven_id: str


@record
class Response(Message):
    """As a request, it acknowledges oadrRequestReregistration."""

    service = "EiRegisterParty"
    result: Result = Result()
    ven_id: str = ""


@record
class QueryRegistration(Message):
    service = "EiRegisterParty"
    request_id: str


@record
class CreatePartyRegistration(Message):
    service = "EiRegisterParty"
    request_id: str
    registration_id: str = ""
    ven_id: str = ""
    ven_name: str = ""
    profile: str = "2.0b"
    transport: str = "simpleHttp"
    transport_address: str = ""
    report_only: bool = False
    xml_signature: bool = False
    http_pull: bool | None = None


@record
class CreatedPartyRegistration(Message):
    service = "EiRegisterParty"
    result: Result
    vtn_id: str
    registration_id: str = ""
    ven_id: str = ""
    profiles: tuple[Profile, ...] = (Profile(),)
    poll_period: timedelta | None = None
    services: tuple[NamedInfo, ...] = ()
    extensions: tuple[NamedInfo, ...] = ()


@record
class CancelPartyRegistration(Message):
    service = "EiRegisterParty"
    request_id: str
    registration_id: str
    ven_id: str = ""


@record
class CanceledPartyRegistration(Message):
    service = "EiRegisterParty"
    result: Result
    registration_id: str = ""
    ven_id: str = ""


@record
class RequestReregistration(Message):
    service = "EiRegisterParty"
    ven_id: str


@record
class RequestEvent(Message):
    service = "EiEvent"
    request_id: str
    ven_id: str
    reply_limit: int | None = None


@record
class DistributeEvent(Message):
    service = "EiEvent"
    request_id: str
    vtn_id: str
    events: tuple[WireEvent, ...] = ()
    result: Result | None = None


@record
class CreatedEvent(Message):
    service = "EiEvent"
    ven_id: str
    result: Result = Result()
    responses: tuple[EventResponse, ...] = ()


@record
class RegisterReport(Message):
    service = "EiReport"
    request_id: str
    reports: tuple[Report, ...] = ()
    ven_id: str = ""
    report_request_id: str = ""


@record
class RegisteredReport(Message):
    service = "EiReport"
    result: Result
    requests: tuple[ReportRequest, ...] = ()
    ven_id: str = ""


@record
class CreateReport(Message):
    service = "EiReport"
    request_id: str
    requests: tuple[ReportRequest, ...]
    ven_id: str = ""


@record
class CreatedReport(Message):
    service = "EiReport"
    result: Result
    pending: tuple[str, ...] = ()
    ven_id: str = ""


@record
class CancelReport(Message):
    service = "EiReport"
    request_id: str
    report_request_ids: tuple[str, ...]
    report_to_follow: bool = False
    ven_id: str = ""


@record
class CanceledReport(Message):
    service = "EiReport"
    result: Result
    pending: tuple[str, ...] = ()
    ven_id: str = ""


@record
class UpdateReport(Message):
    service = "EiReport"
    request_id: str
    reports: tuple[Report, ...] = ()
    ven_id: str = ""


@record
class UpdatedReport(Message):
    service = "EiReport"
    result: Result
    cancel: CancelReport | None = None
    ven_id: str = ""


@record
class CreateOpt(Message):
    """About one event if it has an `event_id`, and otherwise a schedule (rule 206)."""

    service = "EiOpt"
    request_id: str
    opt_id: str
    opt: Opt
    reason: str
    ven_id: str
    created_at: datetime
    event_id: str | None = None
    modification_number: int | None = None
    market_context: str = ""
    availability: tuple[Period, ...] = ()
    target: Target = Target()
    device_class: Target | None = None


@record
class CreatedOpt(Message):
    service = "EiOpt"
    result: Result
    opt_id: str


@record
class CancelOpt(Message):
    service = "EiOpt"
    request_id: str
    opt_id: str
    ven_id: str


@record
class CanceledOpt(Message):
    service = "EiOpt"
    result: Result
    opt_id: str = ""
