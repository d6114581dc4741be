from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import html

from flexadr.adapters.pages import (
    Band,
    Chart,
    Figure,
    Figures,
    Heading,
    Line,
    Note,
    Table,
    Window,
    render_page,
)
from flexadr.adapters.pages.axes import time_ticks, value_axis
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE

START = datetime(2026, 3, 5, tzinfo=UTC)
AMSTERDAM = ZoneInfo("Europe/Amsterdam")


def series(values, step=HOUR):
    return Series(TimeGrid(START, step, len(values)), np.array(values, dtype=float))


def drawn(*blocks):
    return html.fromstring(render_page("Title", blocks))


def curve(page, kind="line"):
    return page.xpath(f"//div[@class='plot']//path[contains(@class, '{kind}')]/@d")[0]


def test_users_text_stays_text_in_every_block():
    text = "\"'><script>alert(1)</script>"
    load = series([1, 2])
    chart = Chart(
        text, text, [Line(text, load)], [Band(text, load, load)], [Window(text, START, START + DAY)]
    )
    blocks = [Heading(text), Note(text), Figures([Figure(text, text, text, text)]), chart]
    page = html.fromstring(render_page(text, [*blocks, Table([text], [[text]], text)], text))
    assert not page.xpath("//script | //*[@src or @href or @style]")
    assert page.xpath("//h1/text() | //h2/text() | //td/text()") == [text] * 3
    assert "url(" not in page.findtext(".//style")


def test_steps_break_at_a_missing_value():
    page = drawn(Chart("Load", "kW", [Line("Meter", series([0, 10, np.nan, 5]))]))
    assert curve(page) == "M0,1000 250,1000 250,0 500,0M750,500 1000,500"


def test_a_smooth_line_runs_through_the_middle_of_each_step():
    page = drawn(Chart("Air", "°C", [Line("Indoor", series([0, 10]), smooth=True)]))
    assert curve(page) == "M250,1000 750,0"


def test_a_band_is_a_closed_area():
    page = drawn(Chart("Load", "kW", [], [Band("90 %", series([0]), series([10]))]))
    assert curve(page, "band") == "M0,0 1000,0 1000,1000 0,1000Z"


def test_ten_years_of_readings_stay_small_and_keep_their_peak():
    values = np.random.default_rng(1).uniform(0, 10, 350_000)
    values[::7], values[123_457] = np.nan, 100
    load = series(values, 15 * MINUTE)
    windows = [Window("Event", START + day * DAY, START + day * DAY + HOUR) for day in range(3600)]
    text = render_page("Long", [Chart("", "kW", [Line("", load)], [Band("", load, load)], windows)])
    assert len(text) < 150_000
    assert ",0 " in curve(html.fromstring(text))


@pytest.mark.parametrize("values", [[], [np.nan, np.inf]])
def test_a_chart_without_values_says_so(values):
    assert "No readings" in drawn(Chart("Load", "kW", [Line("", series(values))])).text_content()


def test_ticks_follow_the_clocks_of_the_zone_across_a_change():
    start = datetime(2026, 3, 28, 23, tzinfo=UTC)
    ticks = time_ticks(start, start + 4 * HOUR + 30 * MINUTE, AMSTERDAM)
    assert [tick.label for tick in ticks] == ["29 Mar", "01:00", "03:00", "04:00", "05:00"]
    assert ticks[2].percent == pytest.approx(100 * 2 / 4.5)


@given(st.floats(-1e12, 1e12), st.floats(0, 1e12))
def test_the_value_axis_holds_the_values_with_few_marks(least, spread):
    low, high, ticks = value_axis(least, least + spread)
    slack = (high - low) * 1e-6
    assert low - slack <= least <= least + spread <= high + slack
    assert 2 <= len(ticks) <= 8


def test_only_columns_of_numbers_align_right():
    page = drawn(Table(["Site", "kWh"], [["a", "-1,200.5"], ["7", "-"]]))
    assert page.xpath("//td[@class='number']/text()") == ["-1,200.5", "-"]
