"""Plain OpenADR 3 clients of the real VTN, and a loopback listener for its webhooks."""

import asyncio
from contextlib import asynccontextmanager

from aiohttp import web

from tests.support.outside import REPOSITORY, absent
from tests.support.vtn_rig import NOON, Rig

V31, V30 = "3.1.0", "3.0.1"
LOOPBACK = {"webhooks": {"allow": ["127.0.0.1/32"]}}
STAMPS = ("id", "createdDateTime", "modificationDateTime", "objectType")


def peer_program(environment, name="python"):
    program = REPOSITORY / ".venv" / "peers" / environment / "bin" / name
    if not program.exists():
        absent(f"needs the peer {environment}; run tests/support/make_peers.sh")
    return str(program)


def unstamped(document):
    return {name: value for name, value in document.items() if name not in STAMPS}


def event(program, *values, type="PRICE", start="2026-03-05T13:00:00Z", step="PT15M", **members):
    """Made up. By default it starts an hour after the rig's clock does."""
    payloads = [[{"type": type, "values": [value]}] for value in values or (0.25,)]
    return {
        "programID": program["id"],
        "intervalPeriod": {"start": start, "duration": step},
        "intervals": [{"id": index, "payloads": each} for index, each in enumerate(payloads)],
    } | members


def report(about, *values, type="DEMAND", start=NOON, **members):
    resource = {
        "resourceName": "VEN_REPORT",
        "intervalPeriod": {"start": start.isoformat(), "duration": "PT15M"},
        "intervals": event({"id": ""}, *values, type=type)["intervals"],
    }
    return {"eventID": about["id"], "clientName": "a-site", "resources": [resource]} | members


def subscription(url, *objects, operations=("CREATE", "UPDATE", "DELETE"), **members):
    entry = {"objects": list(objects or ["EVENT"]), "operations": [*operations], "callbackUrl": url}
    return {"clientName": "a-site", "objectOperations": [entry]} | members


class Client:
    def __init__(self, rig, token=None, version=V31, credentials=None):
        self.rig, self.token, self.version, self.credentials = rig, token, version, credentials

    def speaking(self, version):
        return Client(self.rig, self.token, version, self.credentials)

    async def send(self, method, path, body=None, **options):
        """The status and the JSON. The reply's headers are kept in `headers`."""
        url = f"{self.rig.vtn.url}/openadr3/{self.version}/{path}"
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        options["headers"] = headers | options.get("headers", {})
        async with self.rig.http.request(method, url, json=body, **options) as response:
            self.headers = response.headers
            return response.status, await response.json()

    async def call(self, method, path, body=None, status=None):
        found, reply = await self.send(method, path, body)
        assert found == (status or (201 if method == "POST" else 200)), reply
        if found >= 400:
            assert reply["status"] == found and reply["title"]
        return reply

    async def get(self, path, status=None):
        return await self.call("GET", path, status=status)

    async def post(self, path, body, status=None):
        return await self.call("POST", path, body, status)

    async def put(self, path, body, status=None):
        return await self.call("PUT", path, body, status)

    async def delete(self, path, status=None):
        return await self.call("DELETE", path, status=status)

    async def ids(self, path):
        """Without the VTN's own program and its request for telemetry."""
        return [each["id"] for each in await self.get(path) if not each["id"].startswith("flexadr")]

    async def events(self):
        return [each for each in await self.get("events") if each["id"] != "flexadr-telemetry"]


class Rig3(Rig):
    @property
    def logic(self):
        return Client(self, self.vtn.token)

    async def ask_token(self, credentials, headers=None, **fields):
        login = {"client_id": credentials.client_id, "client_secret": credentials.client_secret}
        form = {"grant_type": "client_credentials"} | login | fields
        return await Client(self).send("POST", "auth/token", data=form, headers=headers or {})

    async def log_in(self, credentials, version=V31, **fields):
        status, reply = await self.ask_token(credentials, **fields)
        assert status == 200, reply
        return Client(self, reply["access_token"], version, credentials)

    async def site(self, name, *targets, version=V31):
        """Enrolled, granted those targets, and connected."""
        credentials = await self.vtn.add_ven(name)
        if targets:
            await self.grant(credentials, *targets)
        client = await self.log_in(credentials, version)
        await client.get("events")
        return client

    async def grant(self, credentials, *targets):
        ven = {"objectType": "BL_VEN_REQUEST", "venName": credentials.name, "targets": [*targets]}
        await self.logic.put(
            f"vens/{credentials.ven_id}", ven | {"clientID": credentials.client_id}
        )

    async def program(self, name="tariff", **members):
        return await self.logic.post("programs", {"programName": name} | members)


class Listener:
    """Answers each POST with the next of `statuses`, and then with 200."""

    def __init__(self):
        self.url, self.echoes, self.statuses = "", True, []
        self.requests, self.heard, self.may_answer = [], [], asyncio.Event()
        self.may_answer.set()

    async def handle(self, request):
        self.requests.append((request.method, request.path, request.headers.get("Authorization")))
        if request.path == "/moved":
            raise web.HTTPTemporaryRedirect(request.rel_url.with_path("/", keep_query=True))
        if request.method == "GET":
            return web.Response(text=request.query["echo"] if self.echoes else "hello")
        status = self.statuses.pop(0) if self.statuses else 200
        if status == 200:
            self.heard.append((request.path, await request.json()))
        await self.may_answer.wait()
        return web.Response(status=status, headers={"Location": "/elsewhere"})

    def news(self, path):
        """The operations and objects that came to a path since this was last asked."""
        found = [(body["operation"], body["object"]) for to, body in self.heard if to == path]
        self.heard = [each for each in self.heard if each[0] != path]
        return found


@asynccontextmanager
async def listening(tls=None):
    listener, app = Listener(), web.Application()
    app.router.add_route("*", "/{path:.*}", listener.handle)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
        listener.url = f"{'https' if tls else 'http'}://127.0.0.1:{runner.addresses[0][1]}"
        yield listener
    finally:
        await runner.cleanup()
