import re

import pytest

from flexadr.core.times import HOUR, MINUTE
from flexadr.profiles.openadr2 import messages
from tests.support.openadr3_rig import Rig3
from tests.support.outside import REPOSITORY
from tests.support.scraping import scraped
from tests.support.vtn_rig import NOON, TEST_DB, signal

pytestmark = pytest.mark.skipif(TEST_DB == "workers", reason="the rig's are separate servers")


async def test_only_its_own_token_or_the_operators_opens_the_metrics(tmp_path):
    async with Rig3(tmp_path, metrics_token="for-prometheus") as rig:
        site = await rig.site("a")

        async def status(path, token):
            headers = {"Authorization": f"Bearer {token}"} if token is not None else {}
            async with rig.http.get(rig.vtn.url + path, headers=headers) as reply:
                return reply.status

        tokens = None, "", "é", site.token, "for-prometheus", rig.vtn.token
        assert [await status("/metrics", each) for each in tokens] == [401] * 4 + [200] * 2
        assert await status("/api/v1/vens", "for-prometheus") == 401
        assert await status("/readyz", None) == 200


async def test_each_request_is_counted_once_and_none_makes_a_new_series(tmp_path):
    async with Rig3(tmp_path) as rig:
        url, token = rig.vtn.url, rig.vtn.token
        ven, site = await rig.ven("a"), await rig.site("b")
        before = await scraped(url, token)
        for _ in range(5):  # all but the first are answered from memory
            assert await ven.is_idle()
        assert (await ven.send(messages.Poll(ven_id="nobody"))).result.code == 463
        event = await rig.vtn.create_event(NOON + HOUR, [signal("simple", 1)], vens=["a"])
        assert await ven.events() == [event]
        await site.get("events")
        await site.get("events/none", status=404)
        for path in ("/api/v1/vens", "/made-up-1", "/made-up-2"):
            (await rig.http.get(url + path)).release()
        await rig.clock.advance(6 * MINUTE)
        assert await ven.events() == [event]
        after = await scraped(url, token)
    assert after.keys() == before.keys()
    counted = ("http_requests", "site_exchanges", "http_request_duration_seconds_count")
    grown = {key: after[key] - before[key] for key in after if key.startswith(counted)}
    assert {key: by for key, by in grown.items() if by and "monitoring" not in key} == {
        "http_requests_total openadr2 ok": 8,
        "http_requests_total openadr3 ok": 1,
        "http_requests_total openadr3 refused": 1,
        "http_requests_total api unauthorised": 1,
        "http_requests_total console refused": 2,
        "site_exchanges_total idle": 6,
        "site_exchanges_total ok": 2,
        "site_exchanges_total refused": 1,
        "http_request_duration_seconds_count openadr2": 8,
        "http_request_duration_seconds_count openadr3": 2,
        "http_request_duration_seconds_count api": 1,
        "http_request_duration_seconds_count console": 2,
    }
    assert (after["sites online"], after["sites offline"]) == (1, 1)
    assert (before["attention unanswered"], after["attention unanswered"]) == (0, 1)
    assert after["database_up"] == after["workers_ready"] == 1

    names = {re.sub(r"(_bucket|_count|_sum)? .*", "", key) for key in after}
    names.add("certificate_expiry_timestamp_seconds")
    guide = (REPOSITORY / "docs" / "deployment.md").read_text()
    assert not {name for name in names if f"`{name}`" not in guide}
    alerts = (REPOSITORY / "examples" / "deploy" / "alerts.yml").read_text()
    assert set(re.findall(r"flexadr_(\w+)", alerts)) <= names
