"""The other side of a flexadr VTN, reached through its operator API."""

import json
from typing import Any
from urllib.parse import quote

from flexadr.conformance import wire
from flexadr.conformance.case import SkipError
from flexadr.conformance.other_side import Wish
from flexadr.core.errors import InputError

_VEN_ACTIONS = {"request_reregistration": "reregister", "cancel_registration": "unregister"}


class OperatorApi:
    """An `OtherSide`. `url` is the server's, without `/api/v1`."""

    def __init__(self, url: str, token: str, transport: wire.Transport) -> None:
        if not (token.isascii() and token.isprintable()):
            raise InputError("FLEXADR_TOKEN must be printable ASCII, to fit in a header")
        self._url, self._token, self._transport = f"{url}/api/v1", token, transport

    async def is_there(self) -> bool:
        """Whether the server refuses as flexadr's does. The token is not sent."""
        try:
            reply = await self._transport(wire.Request("GET", f"{self._url}/events"))
            return reply.status == 401 and "error" in json.loads(reply.body)
        except (wire.NoReplyError, ValueError, TypeError):
            return False

    async def __call__(self, wish: Wish) -> str:
        fields: Any = wish.fields
        event = f"events/{quote(fields.get('event_id', ''), safe='')}"
        match wish.action:
            case "create_event":
                return str((await self._call("POST", "events", _new_event(fields)))["event_id"])
            case "modify_event":
                await self._call("PATCH", event, {"signals": [_signal(fields)]})
            case "cancel_event":
                await self._call("POST", f"{event}/cancel")
            case "show_opt":
                responses = (await self._call("GET", event))["responses"]
                return str(responses.get(fields["ven_name"]) or "none")
            case action if action in _VEN_ACTIONS:
                name = quote(fields["ven_name"], safe="")
                await self._call("POST", f"vens/{name}/{_VEN_ACTIONS[action]}")
            case _:
                raise SkipError(f"the operator API has no `{wish.action}`")
        return ""

    async def _call(self, method: str, path: str, body: object = None) -> Any:
        headers = {"authorization": f"Bearer {self._token}", "content-type": "application/json"}
        sent = b"" if body is None else json.dumps(body).encode()
        try:
            reply = await self._transport(
                wire.Request(method, f"{self._url}/{path}", headers, sent)
            )
            document = json.loads(reply.body or b"{}")
            if reply.status < 300:
                return document
            why = f"HTTP {reply.status}, {document['error']!s:.200}"
        except wire.NoReplyError as error:
            why = str(error)
        except (ValueError, LookupError, TypeError):
            why = f"HTTP {reply.status}"
        raise SkipError(
            f"the operator API refused {method} /{path}: {why}".replace(self._token, "?")
        )


def _signal(fields: Any) -> dict[str, object]:
    step = {"step": f"{fields['step_s']}s"} if fields["step_s"] else {}
    return {"kind": fields["signal"], "values": fields["values"], **step}


def _new_event(fields: Any) -> dict[str, object]:
    spans = {"ramp_up": fields["ramp_up_s"], "randomise_start": fields["start_after_s"]}
    return {
        "vens": [fields["ven_name"]],
        "start": fields["start"],
        "signals": [_signal(fields)],
        "open_ended": not fields["step_s"],
        "currency": "EUR" if fields["signal"] == "price" else "",
        "priority": fields["priority"],
        "test": True,
        "response_required": fields["response_required"],
        **{name: f"{seconds}s" for name, seconds in spans.items() if seconds},
    }
