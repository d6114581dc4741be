import gzip
import io

import pytest

from flexadr.core.reading import Point
from flexadr.core.times import DAY, HOUR
from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.metadata import points_to_metadata
from flexadr.vtn.settlement import meter_files
from tests.support.settled_sites import meter_csv
from tests.support.vtn_rig import NOON, QUARTER

START = NOON - DAY


async def upload(rig, content, query="", status=201):
    url = f"{rig.vtn.url}/api/v1/vens/office/meter?{query}"
    headers = {"Authorization": f"Bearer {rig.vtn.token}"}
    async with rig.http.post(url, data=io.BytesIO(content), headers=headers) as response:
        assert response.status == status, await response.text()
        return await response.json()


async def stored(rig):
    return [(each.time, each.value) for each in await rig.vtn.readings("office")]


@pytest.fixture
async def office(rig):
    return await rig.ven("office")


async def test_a_file_in_local_time_is_read_in_the_sites_zone(rig, office):
    content = (
        "Datum;Verbruik (kWh)\n25-02-2026 00:00;1,5\n25-02-2026 00:15;\n25-02-2026 00:30;2,5\n"
    )
    assert "--tz" in (await upload(rig, content.encode(), status=400))["error"]
    await rig.vtn.set_site("office", timezone="Europe/Amsterdam")
    reply = await upload(rig, gzip.compress(content.encode("utf-16")))
    assert (reply["readings"], reply["missing"], reply["step"]) == (2, 1, "15m")
    first = NOON.replace(month=2, day=24, hour=23)
    assert await stored(rig) == [(first, 6), (first + 2 * QUARTER, 10)]


async def test_a_later_upload_replaces_an_earlier_only_where_it_has_a_value(rig, office):
    await upload(rig, meter_csv(START, [1] * 12, QUARTER))
    await upload(rig, meter_csv(START, [2, None, 3]))
    assert [value for _, value in await stored(rig)] == [2, 1, 1, 1, 1, 3]


async def test_a_file_that_is_refused_stores_nothing(rig, office, monkeypatch):
    monkeypatch.setattr(meter_files, "MAX_READINGS", 20)
    monkeypatch.setattr(meter_files, "MAX_UNPACKED_BYTES", 100_000)
    for content, status, words in [
        (b"", 400, "empty"),
        (bytes(range(256)), 400, "binary"),
        (meter_csv(NOON, [1, 2, 3]), 400, "yet to come"),
        (meter_csv(START - 9 * DAY, [1] * 5, DAY), 400, "hourly or finer"),
        (meter_csv(START, [1] * 21), 400, "an upload takes 20"),
        (gzip.compress(meter_csv(START, [1, 2]) + b"\n" * 200_000), 400, "limit"),
        (b"0" * (9 * 2**20), 413, "8 MiB"),
    ]:
        assert words in (await upload(rig, content, status=status))["error"]
    assert await stored(rig) == []


async def test_a_ven_cannot_offer_the_points_of_uploads(rig, office):
    reports = points_to_metadata([Point("uploaded:meter", "kW", HOUR)], NOON)
    reply = await office.send(
        messages.RegisterReport(request_id="r", ven_id=office.id, reports=reports)
    )
    assert not reply.result.ok
