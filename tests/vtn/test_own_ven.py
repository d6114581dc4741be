from contextlib import AsyncExitStack

from pytest import approx

from flexadr.core.reading import Reading
from flexadr.core.times import HOUR, MINUTE
from flexadr.ven.client import Ven
from tests.support.vtn_rig import NOON, PLAIN_MAP, QUARTER, Rig


def obedient_site(rig, credentials, accepts):
    """Takes 10 kW, could take 4 less, and holds any setpoint that it has accepted."""
    login = f"//{credentials.client_id}:{credentials.client_secret}@"
    ven = Ven(rig.vtn.openadr2_url.replace("//", login), name=credentials.name, clock=rig.clock)

    async def read_meter():
        now = rig.clock.now()
        return next((span.value for span in ven.spans(now, now + MINUTE)), 10)

    @ven.on_event
    async def decide(event):
        return accepts

    ven.report("meter", unit="kW", every=QUARTER, read=read_meter)
    ven.offer(PLAIN_MAP)
    return ven


async def test_our_vens_deliver_a_flexibility_event_through_a_proxied_vtn(tmp_path):
    forecast = [
        Reading(point, NOON + index * QUARTER, kw, "kW", QUARTER)
        for point, kw in (("my-baseline", 10), ("my-decrease", 4))
        for index in range(12)
    ]
    settings = {"behind_proxy": True, "poll_period": 5 * MINUTE}
    async with Rig(tmp_path, **settings) as rig, AsyncExitStack() as running:
        for name in ("willing", "keen", "unwilling"):
            ven = obedient_site(rig, await rig.vtn.add_ven(name), name != "unwilling")
            await running.enter_async_context(ven)
            ven.publish(forecast)
        await rig.clock.advance(QUARTER)
        event = await rig.vtn.request_flexibility(-6, NOON + HOUR, HOUR)
        await rig.clock.advance(2.5 * HOUR)
        details = await rig.vtn.event(event.id)
    assert details.responses == {"willing": "optIn", "keen": "optIn", "unwilling": "optOut"}
    delivery = details.delivery
    assert (delivery.confirmed_kwh, delivery.measured_kwh, delivery.coverage) == approx((6, 6, 1))
