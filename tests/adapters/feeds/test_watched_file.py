from datetime import UTC

import numpy as np

from flexadr.adapters.feeds.watched_file import WatchedFile
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR
from tests.support.bench import NOON

HOURS = TimeGrid(NOON, HOUR, 2)


def prices(first, second):
    return f"timestamp,price\n2026-03-05T12:00Z,{first}\n2026-03-05T13:00Z,{second}\n"


def test_it_follows_the_file_and_keeps_the_last_good_one(tmp_path, caplog):
    path = tmp_path / "forecast.csv"
    path.write_text(prices(0.1, 0.2))
    feed = WatchedFile(path, UTC)
    path.write_text(prices(0.15, 0.25))
    assert feed(HOURS)["price"].tolist() == [0.15, 0.25]
    path.write_text("half a fi")
    assert feed(HOURS)["price"].tolist() == [0.15, 0.25]
    assert "keeping the last forecast" in caplog.text
    assert np.isnan(feed(TimeGrid(NOON + DAY, HOUR, 2))["price"]).all()
    assert "says nothing of the coming hours" in caplog.text
