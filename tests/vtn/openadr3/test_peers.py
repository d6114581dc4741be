"""Other people's clients, and a fuzzer that is driven by the official documents."""

import asyncio
import json
import os
import subprocess

import pytest
import yaml

from tests.support.openadr3_rig import V30, V31, event, peer_program, report, subscription
from tests.support.outside import REPOSITORY
from tests.support.vtn_rig import NOON, signal

SCRIPTS = REPOSITORY / "tests" / "support" / "peers"


async def run(*command, cwd):
    options = {"capture_output": True, "text": True, "timeout": 600, "cwd": cwd}
    env = os.environ | {"NO_PROXY": "*", "COLUMNS": "200"}
    done = await asyncio.to_thread(subprocess.run, command, env=env, **options)
    assert done.returncode == 0, done.stdout[-12000:] + done.stderr[-3000:]
    return done.stdout


async def run_script(environment, script, rig, *clients):
    login = [rig.vtn.url, *(word for c in clients for word in (c.client_id, c.client_secret))]
    return json.loads(await run(peer_program(environment), SCRIPTS / script, *login, cwd=rig.data))


async def test_openadr3_and_toadr3_read_our_events(rig):
    credentials = await rig.vtn.add_ven("a")
    prices = signal("price", 0.25, 0.5, unit="EUR/kWh")
    expected = {
        (await rig.vtn.create_event(NOON, [prices], vens=["a"])).id: [0.25, 0.5],
        (await rig.vtn.create_event(NOON, [signal("dispatch", -5)], vens=["a"])).id: [-5],
        (await rig.logic.post("events", event(await rig.program(), 0.75)))["id"]: [0.75],
        "flexadr-telemetry": [],
    }
    found = await run_script("openadr3-readers", "read_events.py", rig, credentials)
    assert found == {"openadr3": expected, "toadr3": expected}


async def test_openadr3_client_writes_and_reads_events_that_a_2_0b_site_gets(rig):
    old, credentials = await rig.ven("old"), await rig.vtn.add_client("pricing")
    site, price = await rig.vtn.add_ven("new"), signal("price", 0.25, unit="EUR/kWh")
    await rig.vtn.create_event(NOON, [price], vens=["old", "new"])
    found = await run_script("openadr3-client", "write_events.py", rig, credentials, site)
    assert found == {V31: [0.25, 0.5], V30: [0.25, 0.5, 0.5]}
    running = [each for each in await old.events() if not each.cancelled]
    assert [each.signals[0].intervals[0].value for each in running] == [0.25, 0.5, 0.5]


def waive_defects(document):
    """The standard's own defects, each mended as narrowly as it can be."""
    schemas, paths = document["components"]["schemas"], document["paths"]
    if "BlVenRequest" in schemas:
        # A ven's objectType would have to be both VEN and BL_VEN_REQUEST; so too a resource's.
        for name in ("ven", "resource"):
            request = json.loads(json.dumps(schemas[f"Bl{name.title()}Request"]))
            request["properties"]["objectType"] = {"type": "string", "enum": [name.upper()]}
            schemas[name]["allOf"][1] = request
        # A ven's name must be unique, yet its POST lists no 409.
        paths["/vens"]["post"]["responses"]["409"] = paths["/programs"]["post"]["responses"]["409"]
    else:  # RFC 6749 wants 401 for a wrong secret, which 3.0.1 does not list.
        replies = paths["/auth/token"]["post"]["responses"]
        replies["401"] = replies["400"]


def aim_at_loopback(node, known):
    """No server, issuer or callback of the document stays, and references get real ids."""
    if isinstance(node, list):
        return [aim_at_loopback(each, known) for each in node]
    if not isinstance(node, dict):
        return node
    gone = ("servers", "callbacks", "security", "securitySchemes")
    node = {key: aim_at_loopback(value, known) for key, value in node.items() if key not in gone}
    if "callbackUrl" in node.get("properties", ()):
        node["properties"]["callbackUrl"] = {"type": "string", "enum": [known["callbackUrl"]]}
    if node.get("in") == "path":
        node["example"] = known[node["name"]]
    return node


def refer_to_real_objects(document, known):
    """Half of the bodies name a real parent, or nearly all would end as 409."""
    for schema in document["components"]["schemas"].values():
        members = schema.get("properties", {})
        for name in members.keys() & known.keys() & {"programID", "eventID", "venID"}:
            members[name] = {"anyOf": [{"type": "string", "enum": [known[name]]}, members[name]]}


@pytest.mark.parametrize("version", [V31, V30])
async def test_schemathesis_finds_no_5xx_and_no_reply_off_the_schema(
    rig, listener, shared_data, tmp_path, version
):
    fuzzer = peer_program("schemathesis", "st")
    site, program = await rig.site("a"), await rig.program()
    made, ven_id = await rig.logic.post("events", event(program)), site.credentials.ven_id
    hook = subscription(listener.url, programID=program["id"])
    known = {
        "callbackUrl": listener.url,
        "programID": program["id"],
        "eventID": made["id"],
        "venID": ven_id,
        "reportID": (await site.post("reports", report(made)))["id"],
        "subscriptionID": (await site.post("subscriptions", hook))["id"],
        "resourceID": (await site.post("resources", {"venID": ven_id, "resourceName": "r"}))["id"],
    }
    source = (shared_data / "openadr3" / version / "openadr3.yaml").read_bytes()
    document = json.loads(json.dumps(yaml.load(source, yaml.CSafeLoader), default=str))
    document = aim_at_loopback(document, known)
    waive_defects(document)
    refer_to_real_objects(document, known)
    (tmp_path / "api.json").write_text(json.dumps(document))
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    common = [
        fuzzer,
        "run",
        "api.json",
        "--url",
        f"{rig.vtn.url}/openadr3/{version}",
        "--seed",
        "1",
    ]
    common += ["--header", f"Authorization: Bearer {rig.vtn.token}", "--no-shrink"]
    common += ["--checks", f"{checks},response_schema_conformance", "--phases", "examples,fuzzing"]
    common += ["--max-examples", os.environ.get("FUZZ_EXAMPLES", "3")]
    common += ["--suppress-health-check", "all", "--generation-database", "none"]
    summary = await run(*common, cwd=tmp_path)
    assert f"Tested: {45 if version == V31 else 31}" in summary, summary
