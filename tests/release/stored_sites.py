"""What sites, communities and commands store, made up for a release's stored set."""

import shutil
from datetime import timedelta

from aiohttp import web

from flexadr import Opt, Point, Reading, Ven
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.ven.control.assemble import runner_for
from flexadr.ven.site_file import load_site_file
from tests.support.command import flexadr, flexadr_json
from tests.support.outside import REPOSITORY
from tests.support.vtn_rig import NOON, Rig, signal

EXAMPLES = REPOSITORY / "examples"
SETTINGS = ["home.toml", "relay.toml", "terms.toml", "community-live.toml", "deploy/vtn.toml"]
SETTINGS += [f"sites/{name}.toml" for name in ("charging", "home", "microgrid", "office")]
OPENADR3 = 'version = 1\nkeep_days = 30\n\n[webhooks]\nallow = ["192.0.2.0/24"]\n'
DRIVERS = "def charge():\n    return 55\n\n\ndef set_watts(value):\n    pass\n"
CONNECTED = """
[control]
tick = "1m"

[[device]]
name = "inverter"
kind = "python"
source = "drivers.py"
every = "1m"
point = [
  {{ asset = "battery", reads = "soc", unit = "%", get = "charge" }},
  {{ asset = "battery", writes = "power_kw", unit = "W", release = 0, set = "set_watts" }},
]

[[feed]]
name = "prices"
url = "{url}"
"""
PRICES = "timestamp,price\n" + "".join(
    f"{(NOON + hour * HOUR).isoformat()},{0.2 + hour / 100:.2f}\n" for hour in range(24)
)


async def write_settings(made, work):
    for name in SETTINGS:
        (made / "settings" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(EXAMPLES / name, made / "settings" / name)
    shutil.copy(EXAMPLES / "community-forecast.csv", made / "settings")
    (made / "settings" / "openadr3.toml").write_text(OPENADR3)


async def write_results(made, work):
    options = {"cwd": EXAMPLES}
    flexadr_json("thermal", "fit", "thermal.csv", "--output", made / "thermal.json", **options)
    predicted = flexadr("thermal", "predict", made / "thermal.json", "thermal.csv", **options)
    (made / "thermal-predicted.csv").write_text(predicted.stdout)
    shutil.copy(EXAMPLES / "thermal.csv", made)
    event = ("--event", "2026-03-05T17:00+01:00/2h", "--committed-kw", 20, "--terms", "terms.toml")
    verified = flexadr("verify", "meter.csv", *event, "--method", "10-of-10", "--json", **options)
    (made / "statements.json").write_text(verified.stdout)


async def write_response(made, work):
    flexadr_json(
        "response", "fit", "price-trial.csv", "--output", made / "response.json", cwd=EXAMPLES
    )


async def write_journals(made, work):
    """Each has an event that it took, and a reading that it could not yet send."""
    async with Rig(work / "vtn") as rig:
        for protocol in ("2.0b", "3.1"):
            site, path = await rig.vtn.add_ven(f"site {protocol}"), made / f"journal-{protocol}.db"
            prices = [signal("price", 0.45, 0.6, step=HOUR, unit="EUR/kWh")]
            await rig.vtn.create_event(NOON + DAY, prices, vens=[site.name], id=f"for-{protocol}")
            login = {"client_id": site.client_id, "client_secret": site.client_secret}
            ven = Ven(
                rig.vtn.url,
                name=site.name,
                protocol=protocol,
                journal=path,
                clock=rig.clock,
                **login,
            )
            ven.offer([Point("meter", "kW", MINUTE)])
            async with ven:
                await rig.clock.advance(MINUTE / 2)
                if protocol == "2.0b":
                    ven.schedule(Opt.OUT, [(NOON + 2 * DAY, None)], id="repair")
                    await rig.clock.advance(MINUTE / 2)
                ven.publish([Reading("meter", NOON, 4.25, "kW", MINUTE)])


async def write_site(made, work):
    """A running site's folder, copied while its battery is under a command and a promise holds."""

    async def serve_prices(request):
        return web.Response(text=PRICES)

    feed = web.ServerRunner(web.Server(serve_prices))
    await feed.setup()
    await web.TCPSite(feed, "127.0.0.1", 0).start()
    (folder := made / "site").mkdir()
    (folder / "drivers.py").write_text(DRIVERS)
    async with Rig(work / "vtn", poll_period=MINUTE) as rig:
        text = (EXAMPLES / "site.toml").read_text().replace("http://127.0.0.1:8080", rig.vtn.url)
        text += CONNECTED.format(url=f"http://127.0.0.1:{feed.addresses[0][1]}/prices.csv")
        (folder / "site.toml").write_text(text)
        await rig.vtn.add_ven("workshop")
        async with runner_for(load_site_file(folder / "site.toml"), work / "site", rig.clock):
            await rig.clock.advance(timedelta(minutes=17))
            change = [signal("dispatch", -1, step=HOUR)]
            await rig.vtn.create_event(NOON + HOUR / 2, change, vens=["workshop"], id="take")
            await rig.clock.advance(timedelta(minutes=17))
            assert (await rig.vtn.event("take")).responses == {"workshop": Opt.IN}
            if (work / "site" / "commands.json").exists():
                shutil.copy(work / "site" / "commands.json", folder)
                shutil.copytree(work / "site" / "feeds", folder / "feeds")
    shutil.copy(work / "site" / "memory.json", folder)
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)
    await feed.cleanup()


async def write_community(made, work):
    from tests.support.live_community import Street

    street = Street(work, hour=34)
    async with street.running():
        await street.run(40)
    shutil.copytree(street.data, made / "community", ignore=shutil.ignore_patterns("lock", "feeds"))
    shutil.copy(street.path, made / "community")


async def write_rehearsal_key(made, work):
    from flexadr.conformance.uftp.memory import Memory
    from flexadr.profiles.uftp.parts import Role

    memory, identity = Memory.open(made / "rehearsal.json", "dso.example", Role.DSO)
    memory.settled_until["agr.example"] = NOON.date()
    memory.save(made / "rehearsal.json")
    (made / "rehearsal-public-key").write_text(identity.public_key)


WRITERS = [
    write_settings,
    write_results,
    write_response,
    write_journals,
    write_site,
    write_community,
    write_rehearsal_key,
]
