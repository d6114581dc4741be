"""Posts one 2.0b message to its service and reads the reply."""

import secrets
from typing import NamedTuple

from yarl import URL

from flexadr.profiles.openadr2.codec import MEDIA_TYPE, decode, encode
from flexadr.profiles.openadr2.errors import Code, DecodeError
from flexadr.profiles.openadr2.messages import (
    Message,
    RequestEvent,
    RequestReregistration,
    Response,
)
from flexadr.profiles.openadr2.parts import Result
from flexadr.ven.http_client import HttpClient, shown
from flexadr.ven.transport import LinkError

_USUAL_PATH = "OpenADR2/Simple/2.0b"


class NotRegisteredError(LinkError):
    """The VTN does not know this VEN's registration, or (`asked`) wants it renewed."""

    def __init__(self, message: str, *, asked: bool = False) -> None:
        super().__init__(message)
        self.asked = asked


class Answer(NamedTuple):
    message: Message
    result: Result
    bytes_sent: int


def new_request_id() -> str:
    return secrets.token_hex(8)


class Channel:
    def __init__(self, base: URL, http: HttpClient) -> None:
        self._base = base if base.path.strip("/") else (base / _USUAL_PATH).with_query(base.query)
        self._http = http
        self._urls: dict[str, URL] = {}
        self.ven_id = ""

    async def send(self, message: Message) -> Answer:
        """Raises `LinkError`, but leaves any application error save 463 to the caller."""
        url = self._url(message)
        reply = await self._http.post(url, encode(message), MEDIA_TYPE)
        # Some VTNs acknowledge with an empty body. Taken for a list, it would cancel every event.
        if not reply.body.strip() and not isinstance(message, RequestEvent):
            return Answer(Response(), Result(), reply.bytes_sent)
        try:
            answer = decode(reply.body)
        except DecodeError as error:
            raise LinkError(f"cannot read the reply from {shown(url)}: {error}") from None
        if isinstance(answer, RequestReregistration):
            raise NotRegisteredError(f"{shown(url)} asks for a new registration", asked=True)
        result = getattr(answer, "result", None) or Result()
        if result.code == Code.NOT_REGISTERED:
            raise NotRegisteredError(self.refusal(message, result))
        return Answer(answer, result, reply.bytes_sent)

    async def request(self, message: Message) -> Message:
        """As `send`, for a message whose only ID is the VEN's; any refusal is a `LinkError`."""
        answer = await self.send(message)
        if answer.result.code == Code.INVALID_ID:  # rule 517
            raise NotRegisteredError(self.refusal(message, answer.result))
        if not answer.result.ok:
            raise LinkError(self.refusal(message, answer.result))
        return answer.message

    def refusal(self, message: Message, result: Result) -> str:
        reason = f" {result.description[:200]!r}" if result.description else ""
        return f"{self.describe(message)} was refused with {result.code}{reason}"

    def describe(self, message: Message) -> str:
        return f"oadr{type(message).__name__} to {shown(self._url(message))}"

    async def close(self) -> None:
        await self._http.close()

    def _url(self, message: Message) -> URL:
        if message.service not in self._urls:
            self._urls[message.service] = (self._base / message.service).with_query(
                self._base.query
            )
        return self._urls[message.service]
