import asyncio
import getpass
import json
import os
import re
import shutil
import socket
import subprocess
from contextlib import asynccontextmanager, suppress
from datetime import timedelta

import aiomqtt
import pytest

from tests.support.openadr3_documents import faults
from tests.support.openadr3_rig import Client, Rig3, event, report
from tests.support.outside import REPOSITORY, absent
from tests.support.vtn_rig import NOON, signal


@pytest.fixture
async def rig(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    mqtt = {"url": f"mqtt://127.0.0.1:{port}", "username": "operator-vtn", "password": "made-up"}
    async with Rig3(tmp_path / "vtn", openadr3={"mqtt": mqtt}) as running:
        running.port = port
        yield running


@asynccontextmanager
async def broker(rig, folder, passwords):
    """Mosquitto, with the access rules that the manual gives."""
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        absent("needs mosquitto")
    manual = (REPOSITORY / "docs" / "vtn-openadr3.md").read_text()
    (folder / "acl").write_text(re.search(r"```text\n(pattern read.*?)```", manual, re.S)[1])
    logins = passwords | {"operator-vtn": "made-up"}
    (folder / "logins").write_text("".join(f"{name}:{word}\n" for name, word in logins.items()))
    subprocess.run(["mosquitto_passwd", "-U", folder / "logins"], check=True)
    (folder / "conf").write_text(
        f"listener {rig.port} 127.0.0.1\nuser {getpass.getuser()}\n"
        f"acl_file {folder}/acl\npassword_file {folder}/logins\n"
    )
    process = await asyncio.create_subprocess_exec(
        program, "-c", folder / "conf", stderr=subprocess.PIPE
    )
    try:
        while b" running" not in (line := await process.stderr.readline()):
            assert line, "mosquitto did not start"
        yield
    finally:
        process.terminate()
        await process.wait()


async def received(client, count):
    async with asyncio.timeout(20):
        found = [await anext(client.messages) for _ in range(count)]
    return [(str(each.topic), json.loads(each.payload)) for each in found]


async def test_the_broker_keeps_each_site_to_its_own_topics(rig, tmp_path, shared_data):
    a, b, program = await rig.site("a", "x"), await rig.site("b", "y"), await rig.program()
    assert faults(await a.get("notifiers"), "notifiersResponse") == []
    own, others = [
        (await each.get(f"notifiers/mqtt/topics/vens/{each.credentials.ven_id}/events"))["topics"]
        for each in (a, b)
    ]
    await a.get(f"notifiers/mqtt/topics/vens/{b.credentials.ven_id}/events", 404)
    of_logic = (await rig.logic.get("notifiers/mqtt/topics/reports"))["topics"]
    passwords = {a.credentials.client_id: a.token, "operator": rig.vtn.token}
    site, logic = (
        aiomqtt.Client("127.0.0.1", rig.port, username=n, password=w) for n, w in passwords.items()
    )
    async with broker(rig, tmp_path, passwords), site, logic:
        await rig.clock.advance(timedelta(minutes=1))
        with suppress(aiomqtt.MqttError):
            await site.subscribe(others["ALL"])
        await site.subscribe("#")
        await logic.subscribe(of_logic["ALL"])
        theirs = await rig.logic.post("events", event(program, targets=["y"]))
        told = await b.post("reports", report(theirs))
        made = await rig.logic.post("events", event(program, targets=["x", "y"]))
        sent = await rig.vtn.create_event(NOON, [signal("simple", 1)], vens=["a"])
        await rig.vtn.cancel_event(sent.id)
        first, second, third = await received(site, 3)
        assert await received(logic, 1) == [
            (of_logic["CREATE"], {"objectType": "REPORT", "operation": "CREATE", "object": told})
        ]
    assert (first[0], first[1]["object"]) == (own["CREATE"], made | {"targets": ["x"]})
    assert [(topic, body["object"]["id"]) for topic, body in (second, third)] == [
        (own["CREATE"], sent.id),
        (own["DELETE"], sent.id),
    ]


async def test_what_is_written_while_the_broker_is_away_is_published_later(rig, tmp_path):
    program = await rig.program()
    topic = (await rig.logic.get("notifiers/mqtt/topics/programs"))["topics"]["CREATE"]
    await rig.clock.advance(timedelta(minutes=5))
    await rig.restart()
    logic = aiomqtt.Client("127.0.0.1", rig.port, username="operator", password="word")
    await rig.clock.settle()
    async with broker(rig, tmp_path, {"operator": "word"}), logic:
        await logic.subscribe(topic)
        await rig.clock.advance(timedelta(minutes=1))
        assert (await received(logic, 1))[0][1]["object"] == program


async def test_a_broker_can_ask_whether_a_password_is_that_clients_token(rig):
    a, b = await rig.site("a"), await rig.site("b")
    for password, status in ((a.token, 200), (b.token, 401), ("", 401)):
        form = {"username": a.credentials.client_id, "password": password}
        assert (await Client(rig).send("POST", "notifiers/mqtt/login", data=form))[0] == status
