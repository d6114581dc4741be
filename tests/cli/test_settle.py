"""The commands against a real VTN, whose clock is simulated so that events end at once."""

import asyncio
import csv
import io
import json

import pytest
from lxml import html
from typer.testing import CliRunner

from flexadr.cli.main import application
from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR
from tests.support.outside import REPOSITORY
from tests.support.settled_sites import START, dispatch, meter_csv, report, site
from tests.support.vtn_rig import Rig

APP = application()
NAME = "=<b>office"


async def run(*arguments):
    typed = list(map(str, arguments))
    result = await asyncio.to_thread(CliRunner().invoke, APP, typed, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture
async def rig(tmp_path, monkeypatch):
    async with Rig(tmp_path / "vtn") as running:
        monkeypatch.setenv("FLEXADR_URL", running.vtn.url)
        monkeypatch.setenv("FLEXADR_TOKEN", running.vtn.token)
        yield running


async def test_from_terms_and_a_meter_file_to_a_corrected_statement(rig, tmp_path):
    ven, meter = await site(rig, NAME, days=0), tmp_path / "meter.csv"
    await run("programme", "add", "peak", "--ven", NAME)
    assert (
        "0.13"
        in (await run("programme", "terms", "peak", REPOSITORY / "examples/terms.toml")).stdout
    )
    await run("site", "set", NAME, "--tz", "Europe/Amsterdam", "--country", "NL")
    meter.write_bytes(meter_csv(START - 30 * DAY, [100] * 719))
    assert "Stored 719 readings of 1h" in (await run("site", "upload", NAME, meter)).stdout
    await dispatch(rig, ven, id="dinner")
    assert "has not ended" in (await run("settle", "--event", "dinner")).stderr
    await rig.clock.advance(2 * HOUR)
    assert "once their readings are in: 1" in (await run("settle")).stderr

    await report(rig, ven, START, [80] * 4)
    meter.write_bytes(meter_csv(START, [85, 100]))
    await run("site", "upload", NAME, meter)
    table = (await run("settle", "--versions", "--tz", "Europe/Amsterdam")).stdout
    assert "1 (superseded)" in table
    assert "2 (correction, provisional)  2026-03-05 14:00 to 15:00" in table

    saved = json.loads((await run("settle", "--versions", "--by", "month", "--json")).stdout)
    assert [each["payment"]["net"] for each in saved["statements"]] == ["3.90", "2.65"]
    assert saved["groups"]["2026-03"]["payments"][0]["net"] == "2.65"
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    assert "2 of 2" in (await run("settle", "--check", tmp_path / "saved.json")).stdout

    printed = await run("settle", "--site", NAME, "--csv", "-", "--html", tmp_path / "report.html")
    (row,) = csv.DictReader(io.StringIO(printed.stdout))
    assert (row["site"], row["version"], row["net"]) == (f"'{NAME}", "2", "2.65")
    page = html.parse(tmp_path / "report.html")
    assert page.xpath("//h2/text()")[0].startswith(f"{NAME} · dinner · 2026-03-05 14:00")
    assert page.xpath("//div[@class='plot']") and not page.xpath("//b")
    (summed,) = csv.DictReader(
        io.StringIO((await run("settle", "--by", "site", "--csv", "-")).stdout)
    )
    assert (summed["net_eur"], summed["participation_percent"]) == ("2.65", "100.0")


async def test_mistakes_are_named(rig):
    for typed, words in [
        ("settle --by colour", "can be summed by event, programme, site, month"),
        ("settle --event nothing", "no event has the id"),
        ("settle --start 2026-03-01", "--tz"),
        ("site upload nobody missing.csv", "no such file"),
        ("site set nobody --tz UTC", "no VEN is named"),
        ("programme terms nothing", "no programme is named"),
    ]:
        with pytest.raises(InputError, match=words):
            await run(*typed.split())


@pytest.mark.parametrize(
    "text", ["", "[]", "[1]", '{"statements": [{"format": 1}]}', "[" * 99_999], ids=len
)
async def test_a_file_without_statements_is_refused(tmp_path, text):
    (tmp_path / "saved.json").write_text(text)
    with pytest.raises(InputError, match=r"saved\.json"):
        await run("settle", "--check", tmp_path / "saved.json")
