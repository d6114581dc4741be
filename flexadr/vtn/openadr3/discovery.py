"""The routes that tell a client which notifiers there are, and which MQTT topics are its own."""

from aiohttp import web

from flexadr.profiles.openadr3.errors import ProblemError
from flexadr.profiles.openadr3.objects import Version
from flexadr.vtn.openadr3.callers import ALL_SCOPES, OPERATOR_ID
from flexadr.vtn.openadr3.gate import Gate, read_form
from flexadr.vtn.openadr3.mqtt import topics
from flexadr.vtn.openadr3.service import OpenAdr3

LOOK_UPS = (
    *("programs", "programs/{program}", "programs/{program}/events"),
    *("events", "reports", "subscriptions", "vens", "resources"),
    *("vens/{ven}", "vens/{ven}/events", "vens/{ven}/programs", "vens/{ven}/resources"),
)
_NO_MQTT = "this VTN has no MQTT notifier; see notifiers"


class Discovery:
    def __init__(self, service: OpenAdr3, gate: Gate) -> None:
        self._reader, self._mqtt, self._gate = service.reader, service.settings.mqtt, gate

    async def notifiers(self, request: web.Request, version: Version) -> dict[str, object]:
        """Open to every client, since a site needs it too."""
        caller = await self._gate.caller(request, version)
        caller.require(*(sorted(ALL_SCOPES) if caller.client_id else ["read_all"]))
        if self._mqtt is None:
            return {"WEBHOOK": True}
        login = {"method": "OAUTH2_BEARER_TOKEN", "username": "{clientID}"}
        binding = {
            "URIS": [self._mqtt.public_url or self._mqtt.url],
            "serialization": "JSON",
            "authentication": {"method": "ANONYMOUS"} if self._mqtt.anonymous else login,
        }
        return {"WEBHOOK": True, "MQTT": binding}

    async def look_up(self, path: str, request: web.Request, version: Version) -> dict[str, object]:
        caller, named = await self._gate.caller(request, version), request.match_info
        client_id = ""
        if "ven" in named:
            caller.require_reading("VEN")
            ven = await self._reader.get(caller, "VEN", named["ven"])
            if path != "vens/{ven}":
                path, client_id = path.rpartition("/")[2], ven.owner
            elif caller.site:
                client_id = ven.owner
        else:
            if caller.site:
                raise ProblemError(
                    "a site's topics are under those of its ven: vens/ID/events", 403
                )
            caller.require("read_bl", "read_all")
            if "program" in named:
                await self._reader.get(caller, "PROGRAM", named["program"])
        if self._mqtt is None:
            raise ProblemError(_NO_MQTT, 404)
        return {"topics": topics(self._mqtt, path.format_map(named), client_id)}

    async def check_login(self, request: web.Request, version: Version) -> dict[str, object]:
        """For a broker to ask whether a `password` is the token of the client in `username`."""
        if self._mqtt is None:
            raise ProblemError(_NO_MQTT, 404)
        form = await read_form(request)
        caller = await self._gate.holder(form.get("password", ""))
        if caller.client_id != form.get("username"):
            raise ProblemError(f"the username must be the token's clientID, or {OPERATOR_ID}", 401)
        if caller.is_logic:
            caller.require("read_bl", "read_all")
        else:
            caller.require_reading("EVENT")
            caller.require_reading("VEN")
        return {"clientID": caller.client_id, "role": "ven" if caller.site else "business-logic"}
