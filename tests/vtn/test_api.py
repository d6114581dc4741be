import json
import re

from flexadr.vtn.api.routes import ROUTES

SIGNAL = {"kind": "simple", "values": [1, 2], "step": "15m"}
EVENT = {"vens": ["a"], "start": "2026-03-05T14:00+01:00", "signals": [SIGNAL]}


def with_signal(**fields):
    return {"signals": [SIGNAL | fields]}


async def test_every_route_needs_the_token(rig):
    for route in ROUTES:
        url = rig.vtn.url + re.sub("{.*}", "a", route.path)
        for headers in ({}, {"Authorization": "Bearer wrông"}, {"Authorization": rig.vtn.token}):
            async with rig.http.request(route.method, url, headers=headers) as response:
                assert response.status == 401
    assert (rig.data / "token").stat().st_mode & 0o777 == 0o600


async def test_the_openapi_document_covers_every_route_and_resolves(rig):
    document = await rig.api("GET", "/openapi.json")
    described = {
        (method.upper(), path) for path, each in document["paths"].items() for method in each
    }
    assert described == {(route.method, route.path) for route in ROUTES}
    schemas = document["components"]["schemas"]
    references = set(re.findall(r'"\$ref": "([^"]+)"', json.dumps(document)))
    assert references == {f"#/components/schemas/{name}" for name in schemas}
    assert schemas["NewEvent"]["required"] == ["start", "signals"]


async def test_an_impossible_event_names_the_field_and_stores_nothing(rig):
    await rig.vtn.add_ven("a")
    await rig.vtn.add_group("empty")
    await rig.vtn.add_programme("closed")
    for change, field, words in [
        ({"start": "2026-03-05T10:00Z"}, "start", "already over"),
        ({"start": "2026-03-05T17:00"}, "start", "UTC offset"),
        ({"start": 5}, "start", "text"),
        ({"vens": ["a", "ghost"]}, "vens", "'ghost'"),
        ({"vens": []}, "vens", "who"),
        ({"groups": ["ghost"]}, "groups", "'ghost'"),
        ({"vens": [], "groups": ["empty"]}, "groups", "no VEN"),
        ({"programme": "closed"}, "vens", "not in the programme"),
        ({"priority": -1}, "priority", "0"),
        ({"priorty": 1}, "priorty", "spelling"),
        ({"currency": "euro"}, "currency", "ISO 4217"),
        ({"market_context": "no uri"}, "market_context", "URI"),
        ({"ramp_up": "0.5s"}, "ramp_up", "whole seconds"),
        ({"signals": [SIGNAL, SIGNAL]}, "signals", "same kind"),
        (
            {"signals": [SIGNAL, SIGNAL | {"kind": "price", "step": "1h"}]},
            "signals",
            "equally long",
        ),
        (with_signal(values=[4]), "signals.0", "0 to 3"),
        (with_signal(values=[float("nan")]), "signals.0.values.0", "finite"),
        (with_signal(values=[]), "signals.0.values", "at least 1"),
        (with_signal(step="0"), "signals.0", "last some time"),
        (with_signal(step=None), "signals.0", "step"),
        (with_signal(values=[1] * 10_000, step="3000d"), "signals.0", "at most"),
        (with_signal(kind="magic"), "signals.0.kind", "simple"),
        (with_signal(kind="dispatch", unit="bar"), "signals", "OpenADR 2.0b"),
        (with_signal(kind="dispatch", unit="MW"), "signals.0", "kW"),
        (with_signal(step="0.5s"), "signals", "whole seconds"),
        (with_signal(device_classes=["Teapot"]), "signals", "Teapot"),
    ]:
        refusal = await rig.api("POST", "/events", EVENT | change, status=400)
        assert refusal["field"] == field and words in refusal["error"], refusal
    assert (await rig.api("GET", "/events"))["items"] == []


async def test_an_event_is_made_changed_and_cancelled(rig):
    await rig.vtn.add_ven("a")
    body = EVENT | {"id": "mine", "start": "now", "open_ended": True}
    made = await rig.api("POST", "/events", body, status=201)
    assert (made["status"], made["end"], made["awaiting"]) == ("active", None, ["a"])
    await rig.api("POST", "/events", body, status=409)
    changed = await rig.api("PATCH", "/events/mine", with_signal(values=[3]))
    assert (changed["version"], changed["end"]) == (1, "2026-03-05T12:15:00Z")
    assert (await rig.api("POST", "/events/mine/cancel"))["status"] == "cancelled"
    await rig.api("PATCH", "/events/mine", {"priority": 1}, status=409)
    await rig.api("GET", "/events/other", status=404)


async def test_lists_are_paged(rig):
    for name in "abc":
        await rig.vtn.add_ven(name)
        await rig.api("POST", "/events", EVENT | {"id": name})
    for path, key in (("/vens", "name"), ("/events", "event_id")):
        first = await rig.api("GET", f"{path}?limit=2")
        rest = await rig.api("GET", f"{path}?limit=2&after={first['next']}")
        assert [each[key] for each in first["items"] + rest["items"]] == list("abc")
        assert rest["next"] is None


async def test_a_group_with_an_unknown_member_is_not_half_made(rig):
    await rig.vtn.add_ven("a")
    await rig.api("POST", "/groups", {"name": "g", "vens": ["a", "ghost"]}, status=400)
    assert await rig.api("GET", "/groups") == []


async def test_what_is_not_json_is_refused_as_json(rig):
    headers = {"Authorization": f"Bearer {rig.vtn.token}"}
    for body in (b"", b"{", b"[]", b"[" * 100_000, b'{"name": "\\ud800"}', b'{"name": "\\u0000"}'):
        async with rig.http.post(f"{rig.vtn.url}/api/v1/vens", data=body, headers=headers) as reply:
            assert reply.status == 400 and (await reply.json())["error"]
