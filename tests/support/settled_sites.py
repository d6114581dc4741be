"""Sites of a running VTN with weeks of history, and events for them to be settled in."""

from flexadr.core.event import Opt
from flexadr.core.times import DAY, HOUR
from flexadr.vtn.settlement.alarm import QUIET_TIME
from tests.support.vtn_rig import METER, NOON, QUARTER, signal

START = NOON + HOUR
TERMS = {
    "currency": "EUR",
    "activation_per_kwh": "0.50",
    "penalty_per_kwh": "1",
    "availability_per_kw_h": "0.10",
    "baseline": {"method": "10-of-10"},
}


def meter_csv(start, powers_kw, step=HOUR):
    rows = (
        f"{(start + index * step).isoformat()},{'' if kw is None else kw * (step / HOUR)}"
        for index, kw in enumerate(powers_kw)
    )
    return "\n".join(["timestamp,kwh", *rows]).encode()


async def site(rig, name, days=21, points=(METER,)):
    """Registered, with an uploaded history of a flat 100 kW up to noon."""
    ven = await rig.ven(name)
    await ven.offer(*points)
    if days:
        await rig.vtn.upload_meter(name, meter_csv(NOON - days * DAY, [100] * 24 * days))
    return ven


async def programme(rig, *vens, name="peak", terms=TERMS):
    await rig.vtn.add_programme(name, [ven.name for ven in vens])
    await rig.vtn.set_terms(name, terms)


async def dispatch(rig, *accepting, kw=-20, start=START, **fields):
    """An hour's event for the programme, which those VENs opt in to."""
    signals = [signal("dispatch", kw, step=HOUR)]
    event = await rig.vtn.create_event(start, signals, **{"programme": "peak"} | fields)
    for ven in accepting:
        assert await ven.answer(event, Opt.IN) == 200
    return event


async def report(rig, ven, start, powers_kw):
    """Send them once their time is over, and let the VTN act on them."""
    await rig.clock.advance_to(start + len(powers_kw) * QUARTER)
    assert await ven.report("meter", start, powers_kw) == 200
    await rig.clock.advance(QUIET_TIME)
