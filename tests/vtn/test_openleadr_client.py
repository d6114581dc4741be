import asyncio
from datetime import UTC, datetime, timedelta

from openleadr import OpenADRClient

from flexadr.core.event import Opt
from flexadr.core.times import HOUR
from flexadr.profiles.openadr2.codec import decode
from flexadr.vtn.server import Vtn
from tests.support.vtn_rig import signal

SECOND = timedelta(seconds=1)


async def eventually(look):
    async with asyncio.timeout(30):
        while not (found := await look()):
            await asyncio.sleep(0.05)
    return found


async def test_openleadrs_client_registers_takes_an_event_and_reports(tmp_path):
    taken, replies = [], []

    async def on_event(event):
        taken.append(event)
        return "optIn"

    async def keep_reply(content):
        replies.append(content.encode())

    async with Vtn(tmp_path, port=0, poll_period=SECOND) as vtn:
        credentials = await vtn.add_ven("peer")
        client = OpenADRClient(ven_name="peer", vtn_url=vtn.openadr2_url)
        client.add_handler("on_event", on_event)
        client.add_handler("on_update_event", on_event)
        client.add_hook("after_receive_xml", keep_reply)
        client.add_report(
            lambda: 2300.0,
            resource_id="main",
            r_id="meter",
            measurement="real_power",
            sampling_rate=SECOND,
            report_duration=HOUR,
        )
        await client.run()
        try:
            assert client.ven_id == credentials.ven_id
            signals = [signal("price", 0.1, 0.3, unit="EUR/kWh"), signal("dispatch", -5, 0)]
            event = await vtn.create_event(datetime.now(UTC) + HOUR, signals, vens=["peer"])

            async def answered():
                return not (await vtn.event(event.id)).awaiting

            await eventually(answered)
            await vtn.cancel_event(event.id)
            await eventually(answered)
            reading, *_ = await eventually(lambda: vtn.readings("peer"))
        finally:
            await client.stop()
        assert (await vtn.event(event.id)).responses == {"peer": Opt.IN}

    assert (reading.point, reading.value, reading.unit) == ("meter", 2.3, "kW")
    values = [
        [interval["signal_payload"] for interval in each["intervals"]]
        for each in taken[0]["event_signals"]
    ]
    assert values == [[0.1, 0.3], [-5, 0]]
    assert taken[-1]["event_descriptor"]["event_status"] == "cancelled"
    results = [getattr(decode(reply), "result", None) for reply in replies]
    assert len(results) > 8 and all(result.ok for result in results if result)
