import asyncio
import json
import tempfile

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.openadr3_rig import (
    LOOPBACK,
    V30,
    V31,
    Rig3,
    event,
    listening,
    report,
    subscription,
)
from tests.support.vtn_rig import NOON, signal

# Everything that belongs to the victim, or is meant for it alone, has this word in it.
SECRET = "hush"
PATHS = ("programs", "events", "reports", "subscriptions", "vens", "resources")
KINDS = [path[:-1].upper() for path in PATHS]
STEP = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["GET", "LIST", "POST", "PUT", "DELETE"]),
        "path": st.sampled_from(PATHS),
        "version": st.sampled_from([V31, V30]),
        "whose": st.sampled_from(["victim", "own"]),
        "refers_to": st.sampled_from(["victim", "own"]),
        "name": st.sampled_from(["intruder", "fresh", "hush-site", "hush-pump", "hush-future"]),
        "target": st.sampled_from(["hush-area", "VEN_NAME:hush-site", "GROUP:hush-group", "both"]),
        "tag": st.sampled_from(["VEN", "BL", None]),
    }
)


async def furnish(rig, site, url, label, targets):
    """An object of each kind, by its path."""
    program = await rig.program(label, targets=targets)
    made = {"programs": program, "events": await rig.logic.post("events", event(program))}
    made["reports"] = await site.post("reports", report(made["events"], reportName=label))
    hook = subscription(f"{url}/{label}", *KINDS)
    made["subscriptions"] = await site.post("subscriptions", hook)
    (made["vens"],) = await site.get("vens")
    pump = {"resourceName": f"{label}-pump", "venID": made["vens"]["id"]}
    made["resources"] = await rig.logic.post("resources", pump)
    return made


async def stir(rig, victim, made):
    """What the victim, business logic and the operator do meanwhile. Returns the ids made."""
    shared = await rig.program(f"open {len(await rig.logic.get('programs'))}")
    aims = ["hush-area", "VEN_NAME:hush-future", "RESOURCE_NAME:hush-pump", "GROUP:hush-group"]
    asked = [{"payloadType": "USAGE", "targets": ["hush-area"]}]
    both = event(shared, targets=["both", *aims], reportDescriptors=asked)
    both = await rig.logic.post("events", both)
    own = await rig.logic.post("events", event(shared, targets=aims, eventName=SECRET))
    told = await victim.post("reports", report(both, reportName=SECRET))
    await victim.put(f"vens/{made['vens']['id']}", made["vens"])
    await rig.vtn.create_event(NOON, [signal("simple", 1)], vens=["hush-site", "intruder"])
    sent = await rig.vtn.create_event(NOON, [signal("simple", 2)], groups=["hush-group"])
    return [own["id"], told["id"], sent.id]


def request_of(step, objects, url, victim_id):
    path, version, about = step["path"], step["version"], objects[step["refers_to"]]
    kind, (target_type, _, value) = path[:-1].upper(), step["target"].rpartition(":")
    typed = [{"type": target_type or "TARGET", "values": [value]}]
    body = event(about["programs"]) | report(about["events"]) | subscription(f"{url}/own", *KINDS)
    body |= dict.fromkeys(("programName", "venName", "resourceName"), step["name"])
    body |= {"venID": about["vens"]["id"], "clientID": victim_id}
    body |= {"targets": [step["target"]] if version == V31 else typed}
    if kind in ("VEN", "RESOURCE"):
        body["objectType"] = step["tag"] and f"{step['tag']}_{kind}_REQUEST"
        body["resources"] = [{"resourceName": step["name"], "targets": typed}]
    object_id = objects[step["whose"]][path]["id"]
    if (path, version) == ("resources", V30):
        path = f"vens/{about['vens']['id']}/resources"
    if step["method"] == "LIST":
        aim = f"targets={step['target']}&targetType={typed[0]['type']}&targetValues={value}"
        return "GET", f"{path}?{aim}" if step["tag"] else path, None
    return step["method"], path if step["method"] == "POST" else f"{path}/{object_id}", body


def without_own_words(reply):
    """The intruder may call its own objects what it likes, and filter by any target."""
    if isinstance(reply, list):
        return [without_own_words(each) for each in reply]
    own = ("venName", "resourceName", "resources") if "venName" in reply else ("resourceName",)
    own += ("targets",) if "objectOperations" in reply else ()
    return {name: value for name, value in reply.items() if name not in own}


async def intrude(steps, folder):
    async with listening() as listener, Rig3(folder, openadr3=LOOPBACK) as rig:
        victim = await rig.site("hush-site", "hush-area", "both")
        intruder = await rig.site("intruder", "own-area", "both")
        await rig.vtn.add_group("hush-group", ["hush-site"])
        objects = {"own": await furnish(rig, intruder, listener.url, "own", ["own-area"])}
        objects["victim"] = await furnish(rig, victim, listener.url, SECRET, ["hush-area"])
        victim_id = victim.credentials.client_id
        private = [victim_id, *(each["id"] for each in objects["victim"].values())]
        private += await stir(rig, victim, objects["victim"])
        before, seen = [await victim.get(path) for path in PATHS], []
        for step in steps:
            client = intruder.speaking(step["version"])
            status, reply = await client.send(*request_of(step, objects, listener.url, victim_id))
            assert status < 500
            seen.append(reply)
        assert [await victim.get(path) for path in PATHS] == before
        private += await stir(rig, victim, objects["victim"])
        seen += [await intruder.get(path) for path in PATHS]
        await rig.clock.settle()
        seen += [each for _, each in listener.news("/own")]
    assert '"both"' in json.dumps(seen)
    assert SECRET not in json.dumps(without_own_words(seen))
    assert not [each for each in private if each in json.dumps(seen)]


@settings(max_examples=8)
@given(st.lists(STEP, min_size=30, max_size=50))
def test_no_sequence_of_requests_lets_a_site_see_or_change_anothers_objects_or_targets(steps):
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(intrude(steps, folder))


async def test_a_hidden_object_answers_as_one_that_is_not_there(rig, listener):
    victim, intruder = await rig.site("victim", "theirs"), await rig.site("intruder")
    for path, made in (await furnish(rig, victim, listener.url, "label", ["theirs"])).items():
        assert await victim.get(f"{path}/{made['id']}") == made
        assert await intruder.get(f"{path}/{made['id']}", 404) == await victim.get(f"{path}/x", 404)


async def test_a_query_narrows_a_sites_grants_and_never_widens_them(rig):
    site, program = await rig.site("a", "x", "y"), await rig.program()
    made = [await rig.logic.post("events", event(program, targets=[t, "z"])) for t in "xyz"]
    assert [each["targets"] for each in await site.events()] == [["x"], ["y"]]
    assert await site.ids("events?targets=y&targets=z") == [made[1]["id"]]
    assert await site.get("events?targets=z") == []
