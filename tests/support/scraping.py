"""A VTN's metrics, as Prometheus's own parser reads them."""

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from tests.support.forked_vtn import TOKEN


async def scraped(url, token=TOKEN):
    """By the name without `flexadr_` and the labels' values, with spaces between."""
    headers = {"Authorization": f"Bearer {token}"}
    async with aiohttp.ClientSession() as http, http.get(f"{url}/metrics", headers=headers) as got:
        assert got.status == 200
        families = text_string_to_metric_families(await got.text())
    return {
        " ".join([sample.name.removeprefix("flexadr_"), *sample.labels.values()]): sample.value
        for family in families
        for sample in family.samples
    }
