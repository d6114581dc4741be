import asyncio
import csv
import io
from urllib.parse import quote

import pytest

from flexadr.core.times import HOUR
from flexadr.vtn.console.pages import PAGES
from flexadr.vtn.oversight import outlook
from tests.support.console import logged_in
from tests.support.settled_sites import START, dispatch, programme, report, site
from tests.support.vtn_rig import METER, NOON, PLAIN_MAP, QUARTER

HOSTILE = '=1+1;<img src=x onerror=alert(1)>"{{7*7}}/ü?#'
EVENT = {"programme": "peak", "start": START.isoformat(), "id": "e"}
DISPATCH = EVENT | {"signals": [{"kind": "dispatch", "step": "1h", "values": [-20]}]}


async def flexible(rig, name, decrease_kw):
    """With a baseline of 100 kW."""
    ven = await rig.ven(name)
    await ven.offer(METER, *PLAIN_MAP)
    await ven.report("my-baseline", NOON, [100] * 16)
    await ven.report("my-decrease", NOON, [decrease_kw] * 16)
    return ven


async def run_half_of_it(rig, vens, powers_kw):
    """Each opts in, reports its new plan as its baseline, and then its meter."""
    for ven, kw in zip(vens, powers_kw, strict=True):
        await ven.answer((await ven.events())[0])
        await ven.report("my-baseline", START, [kw] * 4)
    await rig.clock.advance_to(START + 2 * QUARTER)
    for ven, kw in zip(vens, powers_kw, strict=True):
        await ven.report("meter", START, [kw, kw])


async def test_every_page_of_a_new_server_shows_and_odd_queries_do_no_harm(rig):
    operator = await logged_in(rig)
    odd = "?page=-1&after=%00&q=%ff%25&state=x&from=0&to=9999-12-31&status=x&days=x&done=<b>"
    for page in (each for each in PAGES if each.method == "GET"):
        path = page.path.format(key="%00")
        assert (await operator.send("GET", path + odd)).status in (200, 400, 404), path
        if "{" not in page.path and page.path != "/statement":
            await operator.get(path)
    assert "Enrol a site" in (await operator.get("/")).text


async def test_a_hostile_name_stays_text_on_every_page_and_in_downloads(rig):
    ven = await site(rig, HOSTILE, days=15)
    await programme(rig, ven)
    await dispatch(rig, ven, id=HOSTILE, comment=HOSTILE)
    await report(rig, ven, START, [80] * 4)
    await rig.api("POST", f"/vens/{quote(HOSTILE, safe='')}/suspend")
    operator, name = await logged_in(rig), quote(HOSTILE, safe="")
    paths = ["/sites", f"/sites/{name}", "/events", f"/events/{name}", "/settlement", "/audit"]
    for path in [*paths, f"/statement?event={name}&site={name}", "/programmes/peak"]:
        shown = await operator.get(path)
        assert HOSTILE in shown.text and not shown.page.xpath("//img"), path
    for path in (
        "/sites.csv",
        "/statements.csv",
        f"/statement?event={name}&site={name}&format=csv",
    ):
        cells = [c for row in csv.reader(io.StringIO((await operator.get(path)).body)) for c in row]
        assert f"'{HOSTILE}" in cells and HOSTILE not in cells


async def test_sites_are_searched_and_paged(rig):
    await rig.api("POST", "/vens/batch", {"names": [f"Straße {n:02}" for n in range(30)] + ["x"]})
    operator = await logged_in(rig)
    last = await operator.get("/sites?q=STRASSE&page=99")
    assert "26 to 30 of 30" in last.text and "Straße 24" not in last.text
    found = await rig.api("GET", "/vens?search=strasse 2&limit=3&after=Straße 02")
    assert [each["name"][-2:] for each in found["items"]] == ["12", "20", "21"]
    await rig.api("POST", "/vens/batch/remove", {"names": ["x", "ghost"]}, status=404)
    assert (await rig.api("GET", "/overview"))["sites"]["unregistered"] == 31


async def test_the_event_form_keeps_what_was_typed_and_sends_only_what_was_previewed(rig):
    await rig.vtn.add_ven("a")
    await rig.vtn.add_programme("stor", ["a"], template="uk-stor", timezone="Europe/London")
    operator = await logged_in(rig, zone="Europe/Amsterdam")
    typed = {
        "kind0": "dispatch",
        "values0": "-5\n-6",
        "start": "2026-03-05T13:05",
        "action": "send",
    }
    early = await operator.submit("/new-event?programme=stor", "/new-event", **typed)
    assert "notice" in early.error_beside("start")
    assert early.fields("/new-event")["values0"] == "-5\n-6"
    shown = await operator.submit(early, "/new-event", start="2026-03-05T18:00", action="send")
    shown = await operator.submit(shown, "/new-event", values0="-7\n-8", action="send")
    assert "1 site will get it" in shown.text and not (await rig.api("GET", "/events"))["items"]
    for _ in range(2):
        assert (await operator.submit(shown, "/new-event", action="send")).status == 303
    (made,) = (await rig.api("GET", "/events"))["items"]
    assert (made["start"], made["end"]) == ("2026-03-05T17:00:00Z", "2026-03-05T18:00:00Z")
    path = f"/events/{made['event_id']}/change"
    stale = await operator.get(path)
    await rig.api("PATCH", f"/events/{made['event_id']}", {"priority": 2})
    assert "Somebody else" in (await operator.submit(stale, path, values0="-9\n-9")).text


async def test_a_pasted_table_gives_the_prices_their_times(rig):
    await rig.vtn.add_ven("a")
    operator, table = await logged_in(rig), "time;price\n2026-03-06 00:00;80,5\n2026-03-06 01:00;65"
    typed = {"sites": "a", "kind0": "price", "values0": table, "per": "MWh"}
    kept = (await operator.submit("/new-event", "/new-event", **typed)).fields("/new-event")
    assert (kept["start"], kept["step0"]) == ("2026-03-06T00:00", "1h")
    assert kept["values0"].split() == ["0.0805", "0.065"]


async def test_a_dispatch_is_previewed_and_then_measured_against_the_baseline_before_it(rig):
    vens = [await flexible(rig, "a", 30), await flexible(rig, "b", 10)]
    await programme(rig, *vens)
    expected = (await rig.api("POST", "/events/preview", DISPATCH))["expected"]
    assert expected["requested_kwh"] == 40
    assert expected["expected_kwh"] == pytest.approx(0.8 * (20 + 10))
    await rig.api("POST", "/events", DISPATCH)
    await run_half_of_it(rig, vens, [80, 90])
    delivery = (await rig.api("GET", "/events/e/progress"))["delivery"]
    assert (delivery["measured_kwh"], delivery["due_kwh"]) == pytest.approx((15, 20))
    now = (await rig.api("GET", "/overview"))["outlook"]["now"]
    assert (now["load_kw"], now["baseline_kw"], now["sites"]) == (170, 200, 2)


async def test_a_flexibility_event_shows_the_figures_of_the_event_itself(rig):
    vens = [await flexible(rig, name, 30) for name in "abc"]
    await programme(rig, *vens)
    await rig.api("POST", "/vens/c/suspend")
    body = EVENT | {"power_kw": -40, "duration": "1h"}
    expected = (await rig.api("POST", "/flexibility/preview", body))["expected"]
    assert expected["parts_kw"] == {"a": 20, "b": 20}
    assert expected["left_out"] == {"suspended by the operator": 1}
    await rig.api("POST", "/flexibility", body)
    await run_half_of_it(rig, vens[:2], [80, 84])
    delivery = (await rig.api("GET", "/events/e/progress"))["delivery"]
    whole = await rig.api("GET", "/events/e")
    assert delivery["measured_kwh"] == pytest.approx(18)
    for key in ("requested_kwh", "confirmed_kwh", "measured_kwh"):
        assert delivery[key] == pytest.approx(whole[key])


async def test_a_large_fleet_is_summed_in_the_background_and_kept(rig, monkeypatch):
    monkeypatch.setattr(outlook, "FEW_SITES", 1)
    for name in "ab":
        await (await flexible(rig, name, 30)).report("meter", NOON - QUARTER, [111])
    operator = await logged_in(rig)
    assert "Being added up" in (await operator.get("/")).text
    async with asyncio.timeout(20):
        while "222 kW" not in (await operator.get("/")).text:
            await asyncio.sleep(0.05)
    await rig.restart()
    assert "222 kW" in (await operator.get("/")).text
    await rig.clock.advance(2 * HOUR)  # it is renewed meanwhile, with nobody looking
    assert "No recent readings" in (await operator.get("/")).text
