import json

import pytest

from flexadr.core.times import DAY, HOUR
from tests.support.openadr3_documents import faults
from tests.support.openadr3_rig import (
    STAMPS,
    V30,
    V31,
    Client,
    event,
    report,
    subscription,
    unstamped,
)

TYPED = [{"type": "GROUP", "values": ["north", 7]}, {"type": "VEN_NAME", "values": ["a"]}]
PRIVATE = [{"type": "x-MINE", "values": [1, 1.5, "two", True, {"x": 1, "y": 2}]}]


@pytest.mark.parametrize(("version", "targets"), [(V31, ["north", "ü/+"]), (V30, TYPED)])
async def test_business_logic_reads_back_what_it_wrote(rig, shared_data, version, targets):
    logic = rig.logic.speaking(version)
    details = {"attributes": PRIVATE} if version == V31 else {"country": "NL", "localPrice": False}
    program = await logic.post("programs", {"programName": "p", "targets": targets} | details)
    written = event(program, 1, 0.1, priority=0, eventName=None, targets=targets)
    written["intervals"][0]["payloads"] += PRIVATE
    made = await logic.post("events", written | {"id": "mine", "createdDateTime": "never"})
    await rig.restart()
    assert unstamped(program) == {"programName": "p", "targets": targets} | details
    assert json.dumps(unstamped(made), sort_keys=True) == json.dumps(written, sort_keys=True)
    assert await logic.get("events") == [made] and await logic.get("programs") == [program]
    assert made["id"] != "mine" and all(each[name] for each in (made, program) for name in STAMPS)
    assert faults(made, "event", version) + faults(program, "program", version) == []

    changed = await logic.put(f"events/{made['id']}", event(program, 2))
    assert unstamped(changed) == event(program, 2)
    assert changed["createdDateTime"] == made["createdDateTime"] != changed["modificationDateTime"]
    assert await logic.delete(f"events/{made['id']}") == changed
    await logic.get(f"events/{made['id']}", 404)


async def test_each_version_reads_the_others_objects(rig):
    old = rig.logic.speaking(V30)
    program = await old.post("programs", {"programName": "p", "targets": TYPED, "country": "NL"})
    seen = await rig.logic.get(f"programs/{program['id']}")
    assert seen["targets"] == ["GROUP:north", "GROUP:7", "VEN_NAME:a"]
    assert seen["attributes"] == [{"type": "COUNTRY", "values": ["NL"]}]
    made = await rig.logic.post("events", event(program, targets=["plain"]))
    assert (await old.get("events"))[0]["targets"] == [{"type": "TARGET", "values": ["plain"]}]
    await rig.logic.put(f"events/{made['id']}", event(program, start="0001-01-01", step="PT0S"))
    assert await old.get("events") == []
    await old.get(f"events/{made['id']}", 404)


async def test_pages_are_stable_and_list_each_object_once(rig):
    site, program = await rig.site("a", "x", "y"), await rig.program()
    body = {"programID": program["id"], "targets": ["x", "y"]}
    made = [(await rig.logic.post("events", body))["id"] for _ in range(53)]
    await rig.logic.put(f"events/{made[0]}", body | {"eventName": "changed"})
    for client in (rig.logic, site):
        assert await client.ids("events") == made[:50]
        assert await client.ids("events?skip=50&targets=x&targets=y") == made[50:]
        assert await client.ids("events?skip=2&limit=3") == made[2:5]
        assert await client.ids("events?limit=0") == []


async def test_filters_combine(rig):
    one, two = await rig.program("one"), await rig.program("two")
    past = await rig.logic.post("events", event(one, start="2020-01-01T00:00:00Z", targets=["x"]))
    coming = await rig.logic.post("events", event(one, targets=["x", "GROUP:g"]))
    other = await rig.logic.post("events", event(two))
    expected = {
        f"programID={one['id']}": [past, coming],
        "active=true": [coming, other],
        "active=true&targets=x": [coming],
        f"programID={two['id']}&targets=x": [],
    }
    for query, wanted in expected.items():
        assert await rig.logic.get(f"events?{query}") == wanted
    for query in ("targetType=GROUP&targetValues=g&targetValues=h", "targetType=GROUP"):
        assert await rig.logic.speaking(V30).ids(f"events?{query}") == [coming["id"]]


async def test_a_refusal_is_a_problem_that_names_the_field(rig):
    program, logic = await rig.program(), rig.logic
    for query in ("limit=51", "skip=-1", "skip=x", "active=maybe", "programID=a%20b"):
        assert (await logic.get(f"events?{query}", 400))["detail"].startswith(query.split("=")[0])
    refusals = [
        (logic, "programs", {"programName": "tariff"}, 409, "programName"),
        (logic, "programs", {}, 400, "programName"),
        (logic, "events", event({"id": "unknown"}), 409, "programID"),
        (logic, "events", event(program, step="soon"), 400, "intervalPeriod.duration"),
        (logic, "reports", report({"id": "unknown"}), 409, "eventID"),
        (logic.speaking(V30), "events", event(program) | {"intervals": []}, 400, "intervals"),
    ]
    for client, path, body, status, field in refusals:
        assert (await client.post(path, body, status))["detail"].startswith(field)
    await logic.post("events", {"programID": program["id"]})
    for content, status in ((b"{", 400), (b"[" * 5000, 400), (b" " * 5_000_000, 413)):
        assert (await logic.send("POST", "events", data=iter_of(content)))[0] == status
    await logic.get("nothing/here", 404)
    await logic.get("events/%ED%A0%80", 404)
    await logic.call("PATCH", "events", status=405)
    assert logic.headers["Allow"] == "GET, POST"


async def iter_of(content):
    yield content


async def test_deleting_a_parent_leaves_no_orphans(rig, listener):
    site, program = await rig.site("a"), await rig.program()
    made = await rig.logic.post("events", event(program))
    await site.post("reports", report(made))
    await site.post("subscriptions", subscription(listener.url, programID=program["id"]))
    await site.post("resources", {"venID": site.credentials.ven_id, "resourceName": "pump"})
    await rig.logic.delete(f"programs/{program['id']}")
    await site.delete(f"vens/{site.credentials.ven_id}")
    await rig.restart()
    for path in ("programs", "events", "reports", "subscriptions", "vens", "resources"):
        assert await rig.logic.get(path) == []
    assert (await rig.vtn.event(made["id"])).status == "cancelled"
    assert await rig.api("GET", "/programmes") == []


async def test_a_first_post_takes_the_place_of_the_ven_that_came_with_enrolment(rig):
    site, other = await rig.site("a"), await rig.site("b")
    (given,) = await site.get("vens")
    assert (given["id"], given["venName"]) == (site.credentials.ven_id, "a")
    await site.post("vens", {"objectType": "VEN_VEN_REQUEST", "venName": "b"}, 409)
    own = await site.post("vens", {"objectType": "VEN_VEN_REQUEST", "venName": "a"})
    assert await site.get("vens") == [own] and own["id"] == given["id"]
    await site.post("vens", {"objectType": "VEN_VEN_REQUEST", "venName": "a"}, 409)
    pump = {"objectType": "VEN_RESOURCE_REQUEST", "venID": own["id"], "resourceName": "pump"}
    assert (await site.post("resources", pump))["clientID"] == site.credentials.client_id
    await site.post("resources", pump, 409)
    await other.post("resources", pump, 409)
    await other.post("resources", pump | {"venID": other.credentials.ven_id})
    assert len(await rig.logic.get("resources?resourceName=pump")) == 2


async def test_3_0_nests_resources_and_gives_a_ven_to_the_site_of_its_name(rig):
    logic = rig.logic.speaking(V30)
    pump = {"resourceName": "pump", "targets": [{"type": "GROUP", "values": ["pumps"]}]}
    ven = await logic.post("vens", {"venName": "a", "resources": [pump]})
    path = f"vens/{ven['id']}/resources"
    fan = await logic.post(path, {"resourceName": "fan"})
    site = await rig.site("a", version=V30)
    assert [unstamped(each) for each in await site.get(path)] == [
        pump | {"venID": ven["id"]},
        {"resourceName": "fan", "venID": ven["id"]},
    ]
    assert len((await site.get(f"vens/{ven['id']}"))["resources"]) == 2
    made = await logic.post("events", event(await rig.program(), targets=pump["targets"]))
    assert await site.events() == [made]
    elsewhere = await logic.post("vens", {"venName": "b"})
    await logic.delete(f"vens/{elsewhere['id']}/resources/{fan['id']}", 404)
    await logic.put(f"vens/{ven['id']}", {"venName": "a", "resources": [{"resourceName": "fan"}]})
    assert await site.ids(path) == [fan["id"]] and await site.events() == []


async def test_business_logic_may_delete_any_report_even_a_removed_sites(rig):
    site, made = await rig.site("a"), await rig.logic.post("events", event(await rig.program()))
    first, second = [await site.post("reports", report(made, kw)) for kw in (1, 2)]
    assert await site.delete(f"reports/{first['id']}") == first
    await rig.vtn.remove_ven("a")
    logic = await rig.log_in(await rig.vtn.add_client("billing"))
    assert await logic.get(f"reports?programID={made['programID']}&clientName=a-site") == [second]
    await logic.post("reports", report(made), 403)
    assert await logic.delete(f"reports/{second['id']}") == second


async def test_what_is_long_past_is_forgotten_but_its_readings_stay(rig):
    site, program = await rig.site("a"), await rig.program()
    ending = await rig.logic.post("events", event(program))
    lasting = await rig.logic.post("events", event(program, step="P9999Y"))
    await site.post("reports", report(lasting, 3))
    await rig.clock.advance(90 * DAY - HOUR)
    assert await rig.logic.get("events") == [ending, lasting]
    await rig.clock.advance(2 * DAY)
    assert (await rig.logic.get("events"), await rig.logic.get("reports")) == ([lasting], [])
    assert [each.value for each in await rig.vtn.readings("a")] == [3]


async def test_the_user_guides_examples_are_accepted_or_refused_with_the_field_named(
    rig, shared_data
):
    site = await rig.log_in(await rig.vtn.add_ven("guide", client_id="ven_client"))
    program = await rig.program()
    ids = {"programID": program["id"], "venID": site.credentials.ven_id}
    ids["eventID"] = (await rig.logic.post("events", event(program)))["id"]
    refused, files = {}, sorted(shared_data.glob("openadr3/user-guide-examples-3.1.0/*.json"))
    for file in files:
        example, kind = json.loads(file.read_text()), file.stem.partition("_")[2]
        example = example[0] if isinstance(example, list) else example
        if kind == "reportDescriptor":
            example, kind = event(program, reportDescriptors=[example]), "event"
        example |= {name: value for name, value in ids.items() if name in example}
        path = kind.removesuffix("Request") + "s"
        client = site if path == "reports" else rig.logic
        status, reply = await client.send("POST", path, example)
        if status != 201:
            refused[file.stem] = (status, reply["detail"].partition(":")[0])
        elif path in ("programs", "resources"):  # two examples share each name
            await rig.logic.delete(f"{path}/{reply['id']}")
    assert len(files) == 31
    assert refused == {"7.7-1_eventRequest": (400, "reportDescriptors.0.payloadType")}


async def test_without_a_token_only_the_way_to_one_is_told(rig):
    stranger = Client(rig)
    await stranger.get("programs", 401)
    assert stranger.headers["WWW-Authenticate"].startswith("Bearer")
    assert await stranger.get("auth/server") == {"tokenURL": f"{rig.vtn.openadr3_url}/auth/token"}
