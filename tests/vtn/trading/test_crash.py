"""A real server, killed between the steps of a trade, and the commands that steer it."""

import asyncio
import shlex
import socket
from contextlib import ExitStack
from datetime import timedelta

import aiohttp

from flexadr.adapters.uftp.peer import Peer
from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.conformance.uftp.rehearsal import introduce
from flexadr.core.clock import SystemClock
from flexadr.core.times import DAY, HOUR
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from flexadr.vtn.client import OperatorClient
from tests.support.command import flexadr, flexadr_json
from tests.support.trading_rig import AGR, DSO, POINT
from tests.support.vtn_process import serving
from tests.support.vtn_rig import METER, PLAIN_MAP, ScriptedVen

TOKEN = "a-token-for-this-test"


class Server:
    def __init__(self, data, stack):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self._data, self._stack = data, stack
        self.start()
        self.api = OperatorClient(self.url, TOKEN)
        self.env = {"FLEXADR_URL": self.url, "FLEXADR_TOKEN": TOKEN}

    def start(self):
        running = serving(self._data, "--port", str(self._port), env={"FLEXADR_TOKEN": TOKEN})
        self._process, self.url = self._stack.enter_context(running)

    def crash(self):
        """Blocks the event loop, so the grid operator takes nothing that is on its way."""
        self._process.kill()
        self._process.wait()
        self.start()


async def test_sigkill_loses_no_message_and_dispatches_no_order_twice(tmp_path):
    clock, said = SystemClock(), []
    with ExitStack() as stack:
        server = Server(tmp_path, stack)
        async with (
            GridOperator(Identity.generate(DSO, Role.DSO), clock) as dso,
            aiohttp.ClientSession(connector=aiohttp.TCPConnector(force_close=True)) as http,
        ):
            key = flexadr_json("usef", "init", "--domain", AGR, env=server.env)["public_key"]
            dso.add_peer(agr := Peer(AGR, Role.AGR, (key,), server.url))
            introduce(dso, said.append, POINT)
            for line in said[4].split("&&"):
                assert flexadr(*shlex.split(line)[1:], env=server.env).returncode == 0
            server.api.call("POST", "vens", body={"name": "a"})
            server.api.call("PATCH", "portfolio", "sites", body={"sites": {"a": {"point": POINT}}})
            ven = ScriptedVen(http, f"{server.url}/OpenADR2/Simple/2.0b", "a")
            await ven.register()
            await ven.offer(METER, *PLAIN_MAP)
            day = dso.market.grid(dso.market.period_at(clock.now()) + DAY)
            await ven.report("my-baseline", day.start, [20] * day.count)
            await ven.report("my-decrease", day.start, [10] * day.count)
            server.api.call("PUT", "usef", "rules", body={})

            request = await dso.request(agr, POINT, (day.time(48), day.time(48) + HOUR), -5)
            server.crash()
            await dso.accepted(request)
            await dso.wait_for(m.DPrognosis)
            server.crash()
            order = await dso.buy(request)
            server.crash()
            await dso.accepted(order)
            await dso.wait_for(m.DPrognosis, lambda each: each.revision == 2)
            server.crash()
            await dso.send(agr, order)  # as if the HTTP status had been lost
            while not (events := await ven.events()):
                await asyncio.sleep(0.05)
            while server.api.call("GET", "usef", "messages", state="queued")["items"]:
                await clock.sleep(timedelta(milliseconds=50))

        (trade,) = flexadr_json("usef", "trade", "list", env=server.env)
        assert [(each.id, each.version) for each in events] == [(trade["event_id"], 0)]
        assert len(server.api.call("GET", "events")["items"]) == 1
        assert len(dso.standing(m.FlexOffer)) == 1
        ours = {e["message_id"] for e in server.api.items("usef", "messages") if e["sent"]}
        assert ours == {each.message.message_id for each in dso.exchanges if not each.sent}
        shown = flexadr("usef", "trade", "show", trade["id"], env=server.env).stdout
        assert "ordered" in shown and "-5.000" in shown
