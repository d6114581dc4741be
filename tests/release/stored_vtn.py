"""A made-up day on a VTN that leaves something in every area, for a release's stored set."""

import json
import shutil

from aiohttp import web

from flexadr.core.event import Opt
from flexadr.core.opt import OptSchedule, Window
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.profiles.openadr2.opts import opt_to_wire
from tests.release.stored_sets import dump
from tests.support import settled_sites
from tests.support.command import flexadr_json
from tests.support.trading_rig import DSO, START, trading
from tests.support.vtn_rig import NOON, signal

# In the dump it stands for the grid operator's address, so that a test can put its own there.
PEER_URL = "https://grid-operator.invalid"
TOKEN = "made-up-operator-token"
PASSWORD = "a made-up password"
ASKED = [
    *("/vens", "/vens/depot", "/vens/depot/opts", "/vens/depot/reports", "/vens/depot/site"),
    *("/vens/depot/readings?point=meter", "/groups", "/programmes", "/programmes/peak/terms"),
    *("/events", "/events/shed", "/events/tariff", "/statements", "/clients"),
    *("/usef", "/usef/points", "/usef/contracts", "/usef/rules", "/usef/trades"),
    *("/portfolio/sites", "/accounts", "/audit", "/pricing/groups/north", "/pricing/shadow"),
]


async def _enrol_and_settle(market):
    rig = market.rig
    depot = await settled_sites.site(rig, "depot", days=15)
    await settled_sites.programme(rig, depot)
    await rig.vtn.set_site("depot", timezone="Europe/Amsterdam", country="NL")
    await rig.vtn.add_group("north", ["depot"])
    await settled_sites.dispatch(rig, depot, id="shed")
    prices = [signal("price", 0.45, 0.6, step=HOUR, unit="EUR/kWh")]
    tariff = await rig.vtn.create_event(NOON + DAY, prices, groups=["north"], id="tariff")
    await depot.answer(tariff, Opt.OUT)
    repair = OptSchedule("repair", Opt.OUT, (Window(NOON + 2 * DAY, NOON + 3 * DAY),))
    await depot.send(opt_to_wire(repair, ven_id=depot.id, request_id="r9", now=NOON))
    return depot


async def _trade(market):
    await market.add_site("office", feeder="east")
    await market.vtn.add_contract("winter", DSO, penalty_per_mw=11)
    await market.vtn.set_offer_rules(min_price_per_kwh="0.15")
    await market.rig.api("PUT", "/portfolio/limits", {"node": "east", "import_kw": 250})
    await market.order(-5, (NOON + HOUR / 4, NOON + HOUR / 2), contract_id="winter")
    await market.run_until(START)
    await market.vtn.request_flexibility(-3, START + 2 * HOUR, HOUR / 4, vens=["office"])


async def _use_openadr3(rig):
    """Returns a site's credentials."""
    site = await rig.vtn.add_ven("school")
    await rig.vtn.add_client("pricing")

    async def post(path, body):
        headers = {"Authorization": f"Bearer {rig.vtn.token}"}
        async with rig.http.post(
            f"{rig.vtn.openadr3_url}/{path}", json=body, headers=headers
        ) as got:
            assert got.status == 201, await got.text()
            return await got.json()

    program = await post("programs", {"programName": "spot"})
    event = {
        "programID": program["id"],
        "eventName": "made up",
        "targets": ["VEN_NAME:school"],
        "intervalPeriod": {"start": "2026-03-06T17:00:00Z", "duration": "PT1H"},
        "intervals": [{"id": 0, "payloads": [{"type": "PRICE", "values": [0.31]}]}],
    }
    await post("events", event)
    ven = {"objectType": "BL_VEN_REQUEST", "venName": "school", "clientID": site.client_id}
    await post("vens", ven | {"targets": ["GROUP:schools"]})
    return {"client_id": site.client_id, "client_secret": site.client_secret}


async def _operate(rig, made):
    """Returns an account's token."""
    account = {"name": "ada", "role": "operator", "password": PASSWORD}
    token = (await rig.api("POST", "/accounts", account))["token"]
    await rig.api("POST", "/accounts/ada/link", {})
    settings = {"min_price": 0.15, "max_price": 0.6, "nominal_price": [0.25], "currency": "EUR"}
    function = json.loads((made / "response.json").read_text())
    await rig.api("PUT", "/pricing/groups/north", {"settings": settings, "function": function})
    design = {"start": "2026-03-07T16:00Z", "duration": "2h", "limit_kw": 12}
    await rig.api("POST", "/pricing/groups/north/designs", design | {"baseline_kw": [11, 13]})
    await rig.api("POST", "/pricing/shadow", {"node": "east", "max_adder": 0.2})
    return token


async def _leave_a_letter_unsent(market):
    """The grid operator's server fails from now on, so a message stays in the outbox."""

    async def fail(request):
        return web.Response(status=503)

    runner = web.ServerRunner(web.Server(fail))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    url = f"http://127.0.0.1:{runner.addresses[0][1]}"
    peer = {"domain": DSO, "role": "DSO", "public_keys": market.dso.as_peer().public_keys}
    await market.rig.api("POST", "/usef/peers", peer | {"url": url})
    await market.rig.api("POST", f"/usef/peers/DSO:{DSO}/test")
    await market.clock.settle()
    return runner, url


async def write_vtn(made, work):
    (work / "token").write_text(f"{TOKEN}\n")
    async with trading(work) as market:
        rig = market.rig
        depot = await _enrol_and_settle(market)
        await _trade(market)
        await settled_sites.report(rig, depot, START, [80, 80, 85, 75])
        await market.run_until(market.clock.now() + MINUTE)
        known = {"site": await _use_openadr3(rig), "account": await _operate(rig, made)}
        failing, peer_url = await _leave_a_letter_unsent(market)
        # What is held only in memory, such as the last contact, is no part of the format.
        await rig.restart()
        await rig.clock.settle()
        known |= {"now": rig.clock.now().isoformat(), "depot": depot.id}
        known["answers"] = {path: await rig.api("GET", path) for path in ASKED}
        flexadr_json("vtn", "backup", made / "backup", "--data", work)
    await failing.cleanup()
    (made / "vtn").mkdir()
    text = dump(work / "vtn.db").replace(peer_url, PEER_URL)
    assert "127.0.0.1:" not in text.replace(rig.vtn.url, "") and b"://127".hex() not in text.lower()
    (made / "vtn" / "vtn.sql").write_text(text)
    for name in ("token", "uftp-secrets.json"):
        shutil.copy(work / name, made / "vtn")
    (made / "vtn-answers.json").write_text(json.dumps(known, indent=1))
