"""What earlier releases stored is read by this one, and means what it meant."""

import asyncio
import json
import re
import sqlite3
import tomllib
from contextlib import asynccontextmanager, closing
from datetime import date, datetime
from decimal import Decimal
from functools import cache

import aiohttp
import numpy as np
import pytest
from aiohttp import web
from typer.testing import CliRunner

from flexadr import InputError, Opt, Point, SimulatedClock, Ven, Vtn
from flexadr.adapters.devices.ledger import Ledger
from flexadr.adapters.feeds.source import Source
from flexadr.adapters.files.community import load_community, load_programme
from flexadr.cli.main import application
from flexadr.conformance.uftp.memory import Memory
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.flexibility.response import record as response
from flexadr.measurement.settlement.statement import discrepancies, parse_statement
from flexadr.measurement.settlement.terms import parse_terms
from flexadr.meters import read_table
from flexadr.planning import load_site_file
from flexadr.portfolio.community.replanner import Replanner
from flexadr.records import Role
from flexadr.relay.settings import load_relay_file
from flexadr.ven.community.file import load_community_file
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.memory import recall
from flexadr.vtn.openadr3.settings import read_settings
from tests.release.stored_sets import releases_with, unpack
from tests.release.stored_vtn import PEER_URL, TOKEN
from tests.support.vtn_rig import NOON, ScriptedVen


def each_release_with(name):
    assert releases_with(name), name
    return pytest.mark.parametrize("stored", releases_with(name), indirect=True)


@pytest.fixture
def stored(request, tmp_path):
    return unpack(request.param, tmp_path)


@cache
def _group(name):
    return application([name])


def command(*words):
    result = CliRunner().invoke(_group(words[0]), list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def lost(old, new, path=""):
    """Where `new` no longer says what `old` did. It may say more."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [at for key in old for at in lost(old[key], new.get(key, ...), f"{path}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [at for index, each in enumerate(old) for at in lost(each, new[index], path + "[]")]
    same = old == (pytest.approx(new, abs=1e-5) if isinstance(new, float) else new)
    return [] if same else [f"{path}: was {old!r:.80}, is {new!r:.80}"]


@asynccontextmanager
async def grid_operator():
    """Yields its URL, and the bodies that it is sent."""
    bodies = asyncio.Queue()

    async def take(request):
        bodies.put_nowait(await request.read())
        return web.Response()

    runner = web.ServerRunner(web.Server(take))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}", bodies
    finally:
        await runner.cleanup()


@each_release_with("vtn")
async def test_a_vtn_carries_on_from_its_folder(stored, monkeypatch):
    monkeypatch.delenv("FLEXADR_TOKEN", raising=False)
    async with grid_operator() as (peer_url, letters), aiohttp.ClientSession() as http:
        text = (stored / "vtn-answers.json").read_text()
        known = json.loads(re.sub(r"http://127\.0\.0\.1:\d+", peer_url, text))  # in the audit log
        clock = SimulatedClock(datetime.fromisoformat(known["now"]))
        with closing(sqlite3.connect(stored / "vtn" / "vtn.db")) as database:
            database.executescript((stored / "vtn/vtn.sql").read_text().replace(PEER_URL, peer_url))
        async with Vtn(stored / "vtn", port=0, clock=clock, poll_period=MINUTE / 2) as vtn:

            async def get(path, token=TOKEN):
                headers = {"Authorization": f"Bearer {token}"}
                async with http.get(vtn.url + path, headers=headers) as reply:
                    assert reply.status == 200, (path, await reply.text())
                    return await reply.json()

            await clock.settle()
            answers = {path: await get(f"/api/v1{path}") for path in known["answers"]}
            assert lost(known["answers"], answers) == []

            [statement] = await vtn.statements(event_id="shed")
            assert (statement.delivery.delivered_kwh, statement.payment.net) == (20, Decimal(12))
            assert (await vtn.event("tariff")).responses == {"depot": Opt.OUT}
            assert [each.id for each in await vtn.schedules("depot")] == ["repair"]
            assert [each.value for each in await vtn.readings("depot", point="meter")][2] == 85
            assert (await vtn.trades())[0].status == "delivered"

            depot = ScriptedVen(http, vtn.openadr2_url, "depot")
            depot.id = known["depot"]
            assert "tariff" in [event.id for event in await depot.events()]
            login = known["site"] | {"grant_type": "client_credentials"}
            async with http.post(f"{vtn.openadr3_url}/auth/token", data=login) as reply:
                token = (await reply.json())["access_token"]
            events = await get("/openadr3/3.1.0/events", token)
            assert events[0]["intervals"][0]["payloads"][0]["values"] == [0.31]
            if known["account"]:
                assert await get("/api/v1/groups", known["account"]) == answers["/groups"]

            await clock.advance(MINUTE)
            assert b'SenderDomain="agr.example"' in await asyncio.wait_for(letters.get(), 30)


@each_release_with("backup")
def test_a_backup_is_restored_whole(stored):
    listed = json.loads((stored / "backup" / "backup.json").read_text())["rows"]
    done = command("vtn", "restore", stored / "backup", "--data", stored / "new", "--json")
    assert lost(listed, json.loads(done)["rows"]) == [] and listed["readings"] > 360
    with closing(sqlite3.connect(stored / "new" / "vtn.db")) as database:
        names = {name for (name,) in database.execute("SELECT name FROM vens")}
    assert names == {"depot", "office", "school"}
    for name in ("token", "uftp-secrets.json"):
        assert (stored / "new" / name).read_text() == (stored / "vtn" / name).read_text()


@each_release_with("journal")
@pytest.mark.parametrize("protocol", ["2.0b", "3.1"])
def test_a_ven_has_its_events_and_readings_without_its_vtn(stored, protocol):
    journal, clock = stored / f"journal-{protocol}.db", SimulatedClock(NOON + HOUR)
    name = f"site {protocol}"
    ven = Ven("https://vtn.example", name=name, protocol=protocol, journal=journal, clock=clock)
    ven.offer([Point("meter", "kW", MINUTE)])
    with closing(ven._journal):
        spans = [(each.start, each.value, each.unit) for each in ven.spans(NOON, None)]
        assert spans == [(NOON + DAY, 0.45, "EUR/kWh"), (NOON + DAY + HOUR, 0.6, "EUR/kWh")]
        assert [each.id for each in ven.schedules] == ["repair"] * (protocol == "2.0b")
        assert [each.value for each in ven._outbox.between("meter", NOON, NOON + HOUR)] == [4.25]


@each_release_with("site/memory")
def test_a_controller_recalls_its_history_models_and_promises(stored):
    file, path = load_site_file(stored / "site" / "site.toml"), stored / "site" / "memory.json"
    recall(controller := Controller(file.site, None, file.flexibility), path)
    kept = json.loads(path.read_text())
    assert all(name in json.dumps(kept) for name in ('"take"', '"floor"', '"battery"'))
    del kept["version"]
    assert lost(kept, json.loads(json.dumps(controller.to_record()))) == []


@each_release_with("site/commands")
async def test_a_site_knows_what_it_holds_and_what_its_feeds_said(stored):
    assert Ledger(stored / "site" / "commands.json").entry("battery").held
    file = load_site_file(stored / "site" / "site.toml")
    source = Source(file.feeds[0], file.site.timezone, stored / "site" / "feeds")
    await source.close()
    prices = source.columns["price"]
    assert prices.values[prices.grid.index(NOON + 5 * HOUR)] == pytest.approx(0.25)


@each_release_with("settings/home")
def test_site_relay_and_terms_files_keep_their_meaning(stored):
    site = load_site_file(stored / "settings" / "home.toml").site
    written = tomllib.loads((stored / "settings" / "home.toml").read_text())["asset"]
    assert [(each.kind, each.power_kw) for each in site.assets] == [
        (each["kind"], each["power_kw"]) for each in written
    ]
    relay = load_relay_file(stored / "settings" / "relay.toml")
    assert (relay.name, relay.confirm_within, relay.server.port) == ("campus", 2 * MINUTE, 8081)
    terms = parse_terms(tomllib.loads((stored / "settings" / "terms.toml").read_text()))
    assert (terms.activation_per_kwh, terms.baseline.cutoff) == (Decimal("0.13"), HOUR)
    assert read_settings(stored / "settings" / "openadr3.toml").kept_for == 30 * DAY


@each_release_with("settings/sites")
def test_device_config_and_community_files_keep_their_meaning(stored):
    files = map(load_site_file, (stored / "settings" / "sites").iterdir())
    kinds = {device.kind for file in files for device in file.devices if device.all_points}
    assert kinds >= {"bacnet", "home-assistant", "modbus", "mqtt", "ocpp", "sunspec"}
    shown = command("vtn", "serve", "--config", stored / "settings/deploy/vtn.toml", "--check")
    assert lost({"behind_proxy": True, "poll_seconds": 30, "drain": "5s"}, json.loads(shown)) == []
    file = load_community_file(stored / "settings" / "community-live.toml")
    assert (file.community.limit_kw, file.control.grid_present) == (12, "mains")
    assert [house.battery_kwh for house in file.community.houses] == [8.8, 8.8]


@pytest.mark.parametrize(("version", "cure"), [(2, "upgrade flexadr"), ("1", "write version = 1")])
def test_openadr3_settings_of_another_version_are_refused(version, cure):
    with pytest.raises(InputError, match=cure):
        read_settings({"version": version, "a_later_key": 1})


@each_release_with("community")
def test_a_community_has_its_programme_meter_and_memory(stored):
    folder = stored / "community"
    path = folder / "programmes" / "2025-04-14.json"
    community, kept = load_community(folder / "community.toml"), json.loads(path.read_text())
    read_back = json.dumps(load_programme(path).to_record(community.timezone))
    assert len(kept["steps"]) > 10 and lost(kept["steps"], json.loads(read_back)["steps"]) == []
    learnt = json.loads((folder / "memory.json").read_text())["replanner"]
    (replanner := Replanner(community)).recall(learnt)
    assert lost(learnt, json.loads(json.dumps(replanner.memory()))) == []
    meter = read_table(folder / "meter.csv")
    first = (folder / "meter.csv").read_text().splitlines()[1].split(",")
    assert meter.grid.start == datetime.fromisoformat(first[0])
    assert meter.series("load_kw").values[0] == pytest.approx(float(first[1]))


@each_release_with("thermal")
def test_a_thermal_model_predicts_what_it_did(stored):
    now = stored / "now.csv"
    now.write_text(command("thermal", "predict", stored / "thermal.json", stored / "thermal.csv"))
    then_c, now_c = (
        read_table(file).series("indoor_c").values
        for file in (stored / "thermal-predicted.csv", now)
    )
    assert np.isfinite(then_c[-1]) and now_c == pytest.approx(then_c, abs=0.02, nan_ok=True)


@each_release_with("response")
def test_a_response_function_keeps_its_values(stored):
    kept = json.loads((stored / "response.json").read_text())
    function = response.from_record(kept)
    assert kept["verdict"] == "responds" and min(kept["step_response"]) < 0
    for key in ("step_response", "anticipation", "step_s", "usual_kw", "verdict"):
        assert lost(kept[key], json.loads(response.to_json(function))[key], key) == []


@each_release_with("statements")
def test_a_statement_still_follows_from_its_inputs(stored):
    [kept] = json.loads((stored / "statements.json").read_text())["statements"]
    statement = parse_statement(kept)
    assert discrepancies(statement) == []
    assert statement.payment.net == Decimal(kept["payment"]["net"]) > 0


@each_release_with("rehearsal")
def test_a_rehearsal_party_keeps_its_key(stored):
    memory, identity = Memory.open(stored / "rehearsal.json", "dso.example", Role.DSO)
    assert identity.public_key == (stored / "rehearsal-public-key").read_text()
    assert memory.settled_until == {"agr.example": date(2026, 3, 5)}
