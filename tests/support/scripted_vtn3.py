"""An OpenADR 3 VTN on loopback that does as a test tells it, for what no real one does on demand.

It stores plain JSON, and checks all that it is sent against the official documents if they are at
hand.
"""

import json
from collections import defaultdict
from datetime import timedelta
from itertools import count

from aiohttp import BasicAuth, ClientSession, web
from aiohttp.test_utils import RawTestServer

from flexadr.profiles.openadr3.codec import read_object
from flexadr.profiles.openadr3.objects import Report, Version
from flexadr.profiles.openadr3.report_reading import read_report
from tests.support.openadr3_documents import FOLDER, faults

LOGIN = {"client_id": "office-id", "client_secret": "s3cret"}


class ScriptedVtn3:
    """`replies` maps "METHOD path" to `web.Response` arguments, or to a function of the request
    that gives those or None.
    """

    def __init__(self, clock, version="3.1.0", tls=None):
        self.clock, self.version, self._tls = clock, version, tls
        self.objects = defaultdict(dict, programs={"p": {"id": "p", "programName": "tariff"}})
        self.replies, self.headers, self.tokens = {}, {}, {}
        self.requests, self.invalid, self.logins = [], [], []
        self.public = self.only_basic = self.wants_targets_named = self.down = False
        self._ids = count(1)

    async def __aenter__(self):
        self._server = RawTestServer(self._handle)
        await self._server.start_server(ssl=self._tls)
        self.url = str(self._server.make_url(f"/openadr3/{self.version}"))
        return self

    async def __aexit__(self, *error):
        await self._server.close()
        assert self.invalid == []

    def put(self, id, document, collection="events"):
        now = self.clock.now().isoformat()
        created = self.objects[collection].get(id, {}).get("createdDateTime", now)
        stamps = {"id": id, "createdDateTime": created, "modificationDateTime": now}
        self.objects[collection][id] = document | stamps
        return self.objects[collection][id]

    def delete(self, id):
        del self.objects["events"][id]

    def all(self, collection):
        return list(self.objects[collection].values())

    def count(self, request):
        return self.requests.count(request)

    def contents(self):
        reports = (read_object(Report, each, Version(self.version)) for each in self.all("reports"))
        return [read_report(report) for report in reports]

    def readings(self, point):
        return [r for content in self.contents() for r in content.readings if r.point == point]

    def opts(self):
        pairs = zip(self.all("reports"), self.contents(), strict=True)
        return [(report["eventID"], content.opt.opt) for report, content in pairs if content.opt]

    async def notify(self, token=None):
        hook = self.all("subscriptions")[0]["objectOperations"][0]
        headers = {"Authorization": f"Bearer {token or hook['bearerToken']}"}
        body = {"objectType": "EVENT", "operation": "CREATE", "object": self.all("events")[-1]}
        async with ClientSession() as http:
            reply = await http.post(hook["callbackUrl"], json=body, headers=headers)
        await self.clock.settle()
        return reply.status

    async def _handle(self, request):
        path = request.path.removeprefix(f"/openadr3/{self.version}/")
        self.requests.append(f"{request.method} {path}")
        reply = {"status": 503} if self.down else self.replies.get(self.requests[-1])
        if reply := reply(request) if callable(reply) else reply:
            return web.Response(**reply)
        if path == "auth/server":
            return web.json_response({"tokenURL": f"{self.url}/auth/token"})
        if path.endswith("token"):
            return await self._token(request)
        expiry = self.tokens.get(request.headers.get("Authorization"))
        if not self.public and (expiry is None or expiry <= self.clock.now()):
            self.requests.append("401")
            return web.Response(status=401)
        status, document = await self._serve(request, path.split("/"))
        return web.json_response(document, status=status, headers=self.headers)

    async def _token(self, request):
        form = dict(await request.post())
        self.logins.append(dict(form))
        if header := request.headers.get("Authorization"):
            basic = BasicAuth.decode(header)
            form |= {"client_id": basic.login, "client_secret": basic.password}
        self._check(form, "clientCredentialRequest")
        if not LOGIN.items() <= form.items() or (self.only_basic and not header):
            return web.json_response({"error": "invalid_client", "got": form}, status=400)
        token = f"token-{next(self._ids)}"
        self.tokens[f"Bearer {token}"] = self.clock.now() + timedelta(hours=1)
        return web.json_response(
            {"access_token": token, "token_type": "Bearer", "expires_in": 3600}
        )

    async def _serve(self, request, parts):
        if self.version == "3.0.1" and parts[2:] == ["resources"]:
            parts = parts[2:]
        collection, stored = parts[0], self.objects[parts[0]]
        if request.method == "POST":
            document = json.loads(await request.read())
            self._check(document, collection[:-1] + ("Request" if self.version == "3.1.0" else ""))
            if collection == "subscriptions" and not await self._echoes(document):
                return 400, {"detail": "no echo"}
            document.pop("objectType", None)
            return 201, self.put(f"id-{next(self._ids)}", document, collection)
        if len(parts) > 1:
            found = (stored.pop if request.method == "DELETE" else stored.get)(parts[1], None)
            return (200, found) if found else (404, {"status": 404})
        query, listed = request.query, self.all(collection)
        for name in {"venName", "venID", "clientName"} & query.keys():
            listed = [each for each in listed if each.get(name) == query[name]]
        if collection == "events" and self.wants_targets_named:
            named = set(query.getall("targets", ()))
            listed = [
                e
                for e in listed
                if named & {*e.get("targets", ())} or not (named or "targets" in e)
            ]
        return 200, listed[int(query["skip"]) :][: int(query["limit"])]

    async def _echoes(self, subscription):
        url = subscription["objectOperations"][0]["callbackUrl"]
        async with ClientSession() as http, http.get(url, params={"echo": "a b&c"}) as reply:
            return reply.status == 200 and await reply.text() == "a b&c"

    def _check(self, document, schema):
        if FOLDER.is_dir():
            self.invalid += faults(document, schema, self.version)
