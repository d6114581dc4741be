"""Our own VEN as the site of a `Rig`."""

from datetime import timedelta

from flexadr.ven.client import Ven

SECOND = timedelta(seconds=1)


def site(rig, name="office", url=None, **options):
    return Ven(url or rig.vtn.url, name=name, clock=rig.clock, **options)


async def a_while(rig, seconds=25):
    await rig.clock.advance(seconds * SECOND)


async def shown(rig, name="office"):
    return await rig.api("GET", f"/vens/{name}")
