"""What the made-up VENs say, as whole HTTP requests filled in from templates."""

import base64
import re
import zlib
from datetime import UTC, date, datetime
from typing import NamedTuple
from urllib.parse import urlsplit

from flexadr.core.event import Opt
from flexadr.core.reading import Point, Reading
from flexadr.core.times import MINUTE
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import MEDIA_TYPE, encode
from flexadr.profiles.openadr2.metadata import points_to_metadata
from flexadr.profiles.openadr2.parts import EventResponse, Result
from flexadr.profiles.openadr2.readings import readings_to_report

VALUES = 96
_QUARTER = 15 * MINUTE
_METER = Point("meter", "kW", _QUARTER)
_SOME_DAY = datetime(2001, 1, 1, tzinfo=UTC)
_OPENING_BYTES = 2000  # enough for the verdict and the first event's ID
_EVENT = re.compile(rb"<ei:eventID>([^<]+)</ei:eventID><ei:modificationNumber>(\d+)<")
_REFUSAL = re.compile(rb"<ei:responseCode>([^2]\d\d)<")


class Site(NamedTuple):
    ven_id: bytes
    credentials: bytes

    @classmethod
    def of(cls, ven_id: str, client_id: str, secret: str) -> "Site":
        return cls(ven_id.encode(), base64.b64encode(f"{client_id}:{secret}".encode()))


def unpacked(body: bytes, limit: int = _OPENING_BYTES) -> bytes:
    """A reply's opening; empty if it is broken."""
    if not body.startswith(b"\x1f\x8b"):
        return body[:limit]
    try:
        return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(body, limit)
    except zlib.error:
        return b""


def fault_in(status: int, opening: bytes) -> str:
    """Empty for a good reply."""
    if status != 200:
        return f"HTTP {status}" if status else "connection lost"
    if refusal := _REFUSAL.search(opening):
        return f"code {int(refusal[1])}"
    return "" if b"oadrPayload" in opening else "not OpenADR"


def event_in(opening: bytes) -> tuple[bytes, bytes] | None:
    """The ID and version of the first event, if there is one."""
    found = _EVENT.search(opening)
    return (found[1], found[2]) if found else None


class Script:
    """`url` is the VTN's, without a path. To `reconnect` is to close after each request."""

    def __init__(self, url: str, *, reconnect: bool = False) -> None:
        address = urlsplit(url)
        self._head = (
            f"POST {address.path.replace('%', '%%')}/OpenADR2/Simple/2.0b/%b HTTP/1.1\r\n"
            f"Host: {address.netloc.replace('%', '%%')}\r\nContent-Type: {MEDIA_TYPE}\r\n"
            + "Connection: close\r\n" * reconnect
            + "Accept-Encoding: gzip\r\nAuthorization: Basic %b\r\nContent-Length: %d\r\n\r\n%b"
        ).encode()
        self._poll = encode(messages.Poll(ven_id="%b"))
        self._request = encode(messages.RequestEvent(request_id="load", ven_id="%b"))
        response = EventResponse(
            event_id="%b", modification_number=777, opt=Opt.IN, request_id="load"
        )
        answer = messages.CreatedEvent(
            ven_id="%b", result=Result(request_id="load"), responses=(response,)
        )
        self._answer = encode(answer).replace(b">777<", b">%b<")
        readings = [
            Reading(_METER.name, _SOME_DAY + step * _QUARTER, 1 + step / 64, "kW", _QUARTER)
            for step in range(VALUES)
        ]
        report = readings_to_report(readings, {_METER.name: _METER}, "%b", _SOME_DAY)
        update = messages.UpdateReport(request_id="load", reports=(report,), ven_id="%b")
        self._report = encode(update)

    def poll(self, site: Site) -> bytes:
        return self._post(site, b"OadrPoll", self._poll % site.ven_id)

    def request_events(self, site: Site) -> bytes:
        return self._post(site, b"EiEvent", self._request % site.ven_id)

    def answer(self, site: Site, event_id: bytes, version: bytes) -> bytes:
        return self._post(site, b"EiEvent", self._answer % (event_id, version, site.ven_id))

    def report(self, site: Site, report_request_id: bytes, day: date) -> bytes:
        body = self._report.replace(b"2001-01-01", day.isoformat().encode())
        return self._post(site, b"EiReport", body % (report_request_id, site.ven_id))

    def register(self, site: Site) -> bytes:
        hello = messages.CreatePartyRegistration(request_id="load", ven_id=site.ven_id.decode())
        return self._post(site, b"EiRegisterParty", encode(hello))

    def offer_meter(self, site: Site) -> bytes:
        reports = points_to_metadata([_METER], _SOME_DAY)
        offer = messages.RegisterReport(
            request_id="load", reports=reports, ven_id=site.ven_id.decode()
        )
        return self._post(site, b"EiReport", encode(offer))

    def _post(self, site: Site, service: bytes, body: bytes) -> bytes:
        return self._head % (service, site.credentials, len(body), body)
