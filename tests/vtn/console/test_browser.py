"""A day's work in a real browser. Any script error or blocked resource fails a test."""

import json
import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from flexadr.core.times import HOUR
from tests.support.outside import absent
from tests.support.settled_sites import START, dispatch, programme, report, site
from tests.support.trading_rig import trading
from tests.support.vtn_rig import NOON

pytestmark = [pytest.mark.asyncio(loop_scope="module"), pytest.mark.xdist_group("browser")]
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
PRICES = b"timestamp,price_eur_mwh\n2026-03-06T00:00Z,80\n2026-03-06T01:00Z,65\n"
expect.set_options(timeout=30_000)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def market(tmp_path_factory):
    async with trading(tmp_path_factory.mktemp("vtn")) as running:
        yield running


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def tab(market):
    """Logged in by keyboard alone."""
    if not (program := shutil.which("chromium")):
        absent("chromium is not on PATH")
    async with async_playwright() as driver:
        flags = [f"--disable-{each}" for each in QUIET]
        browser = await driver.chromium.launch(executable_path=program, args=flags)
        page = await browser.new_page(base_url=market.vtn.url, timezone_id="Europe/Amsterdam")
        faults = []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda each: "status of 400" in each.text or faults.append(each.text))
        page.on("request", lambda each: each.url.startswith(market.vtn.url) or faults.append(each))
        await page.goto("/")
        await expect(page.get_by_label("Name")).to_be_focused()
        await page.keyboard.press("Tab")
        await page.keyboard.insert_text(market.vtn.token)
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("heading", level=1)).to_have_text("Overview")
        yield page, faults
        await browser.close()


@pytest.fixture
def page(tab):
    page, faults = tab
    yield page
    assert faults == []


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()


async def test_enrol_a_site_then_create_change_and_cancel_an_event(market, page):
    await page.goto("/enrol")
    await page.get_by_label("Name").fill("depot")
    await press(page, "Enrol")
    assert len(await page.locator("#client-secret").input_value()) > 40
    ven = market.rig.stranger("depot")
    await ven.register()
    await market.vtn.add_programme("tariff", ["depot"], template="ev-real-time-price")

    await page.goto("/new-event?sites=depot")
    await page.get_by_label("Programme", exact=True).select_option("tariff")
    await expect(page.locator(".rules")).to_contain_text("needs price")
    upload = {"name": "prices.csv", "mimeType": "text/csv", "buffer": PRICES}
    await page.locator("#f-file0").set_input_files(upload)
    await press(page, "Preview")
    await expect(page.get_by_label("Start (Europe/Amsterdam)")).to_have_value("2026-03-06T01:00")
    await page.clock.install()
    await press(page, "Send event")
    await expect(page.locator("#event")).to_contain_text("0 of 1 site")
    (event,) = await ven.events()
    assert (event.start, event.signals[0].unit) == (NOON + 12 * HOUR, "EUR/kWh")
    await ven.answer(event)
    await page.clock.fast_forward(5000)
    await expect(page.locator("#event")).to_contain_text("1 of 1 site")

    await page.get_by_role("link", name="Change").click()
    await page.get_by_label("Values").fill("0,09\n0,07")
    await press(page, "Send the change")
    await page.locator("summary", has_text="Cancel event").click()
    assert [each.value for each in (await ven.events())[0].signals[0].intervals] == [0.09, 0.07]
    await press(page, "Yes, cancel it")
    await expect(page.locator("#about")).to_contain_text("Cancelled")
    assert (await ven.events())[0].cancelled


async def test_approve_an_offer_and_download_a_statement_on_a_phone(market, page):
    rig = market.rig
    await market.add_site("office")
    request = await market.request()
    await page.set_viewport_size({"width": 360, "height": 740})
    await page.goto("/trading")
    await page.get_by_label("Another price").fill("12,50")
    await press(page, "Approve")
    await expect(page.get_by_role("status")).to_contain_text("approved")
    await market.clock.settle()
    (offer,) = await market.dso.offers(request)
    assert str(offer.options[0].price).startswith("12.5")

    ven = await site(rig, "works", days=15)
    await programme(rig, ven)
    await dispatch(rig, ven)
    await report(rig, ven, START, [80] * 4)
    await page.goto("/settlement")
    await page.get_by_role("link", name="works").click()
    async with page.expect_download() as saved:
        await page.get_by_role("link", name="JSON").click()
    assert json.loads((await (await saved.value).path()).read_text())["payment"]["net"] == "12.00"
    assert await page.evaluate("document.documentElement.scrollWidth") == 360
