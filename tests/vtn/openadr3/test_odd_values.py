"""Well-formed requests with values at and past every edge. None may make the VTN fail."""

import copy
import os
import random

from tests.support.openadr3_rig import V30, V31, event, report

TIMES = ["0001-01-01", "0000-00-00", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59"]
TIMES += ["1970-01-01T00:00:00+01:00", "2200-12-31T23:59:59Z", "2026-03-05T11:59:59.999999Z"]
LENGTHS = ["PT0S", "P9999Y", "-PT1H", "PT0.0000001S", "PT0.5S", "P1M", "P249Y", "P3660D", "PT2H"]
TEXTS = ["\x01<&", " ", "é" * 128, "x-", "ALERT_X", "SIMPLE", "GHG", "KWH", "PERCENT", "BASELINE"]
TEXTS += ["X_FLEXADR_BASELINE", "X_FLEXADR_POINT", "OPERATING_STATE", "RESOURCE_NAME: ", "MW"]
VALUES = [[], [1e308], [-1e308, 10**30], [True], ["a"], [{"x": 0, "y": 0}], [1, 2, 3], [5e-324]]
ODD = {"start": TIMES, "duration": LENGTHS, "randomizeStart": LENGTHS, "values": VALUES}
ODD |= {"priority": [0, 2**31, 10**30], "targets": [[], *([each] for each in TEXTS)]}
ODD |= dict.fromkeys(["type", "payloadType", "units", "currency", "eventName"], TEXTS)
ODD |= dict.fromkeys(["resourceName", "readingType"], TEXTS)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if key in ODD:
            yield node, key
        elif isinstance(value, dict | list):
            yield from places(value)


def spoilt(body, chance):
    body = copy.deepcopy(body)
    for holder, key in chance.sample(list(places(body)), chance.randint(1, 3)):
        holder[key] = chance.choice(ODD[key])
    return body


async def test_odd_events_and_reports_are_taken_or_refused_and_stay_readable(rig):
    site, old, program = await rig.site("a"), await rig.ven("old"), await rig.program()
    described = [{"payloadType": "PRICE", "units": "KWH", "currency": "EUR", "readingType": None}]
    plain = event(program, 1, 2, priority=1, eventName="e", targets=[], duration="PT30M")
    plain["intervalPeriod"]["randomizeStart"] = "PT0S"
    plain["payloadDescriptors"], chance, taken = described, random.Random(1), 0
    rounds = int(os.environ.get("FUZZ_EXAMPLES", "3")) * 15
    for _ in range(rounds):
        status, made = await rig.logic.send("POST", "events", spoilt(plain, chance))
        assert status in (201, 400), made
        if status == 201:
            taken, path = taken + 1, f"events/{made['id']}"
            body = report(made, 1, 2, type="PRICE", payloadDescriptors=described)
            assert (await site.send("POST", "reports", spoilt(body, chance)))[0] in (201, 400, 409)
            for version in (V31, V30):
                await site.speaking(version).get("events?active=true")
                await site.speaking(version).get("reports")
            for each in await old.events():
                await old.answer(each)
            assert (await rig.logic.send("PUT", path, spoilt(plain, chance)))[0] in (200, 400)
            await rig.logic.delete(path)
    assert taken > rounds / 2
    for query in ("clientName=%ED%A0%80", "clientName=%00", "clientName=%ff", "skip=2147483647"):
        assert await site.get(f"reports?{query}") == []
