"""Our OpenADR 3 VEN on a simulated clock, with all that the tester's cases can ask of one."""

from datetime import timedelta

from flexadr.conformance.openadr3.ven.played_vtn import VenSettings
from flexadr.core.reading import Point, PointKind, Reading
from flexadr.ven.client import Ven

SECOND, QUARTER = timedelta(seconds=1), timedelta(minutes=15)
QUICK = VenSettings(patience=3 * SECOND, step=2 * SECOND)


def full_ven(url, clock, meter_kw=1.5, **arguments):
    usual = {"client_id": "office-id", "client_secret": "open sesame", "poll_period": 2 * SECOND}
    ven = Ven(url, name="office", clock=clock, seed=1, resources=["lift"], **usual | arguments)

    async def read():
        return meter_kw

    ven.report("meter", unit="kW", every=2 * SECOND, read=read)
    ven.offer([Point("baseline", "kW", QUARTER, PointKind.BASELINE)])
    ven.publish(Reading("baseline", clock.now() + n * QUARTER, 2, "kW", QUARTER) for n in range(8))
    return ven
