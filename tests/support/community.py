"""A small made-up community and a made-up day for it."""

from datetime import UTC, datetime

import numpy as np

from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR
from flexadr.flexibility.forecast import Forecast
from flexadr.portfolio.community.description import Community

START = datetime(2025, 4, 14, tzinfo=UTC)


def street(count=4, house=None, **settings):
    each = {"pv_kw": 5, "battery_kwh": 9, "soc": 0.3} | (house or {})
    houses = [each | {"name": str(number)} for number in range(count)]
    given = {"name": "street", "timezone": "UTC", "limit_kw": 25, "house": houses}
    return Community.model_validate(given | settings)


def spring_day(start=START, hours=24, **columns):
    """Dear in the morning and in the evening, so that selling own solar pays."""
    hour = np.arange(hours) % 24

    def bump(at, width):
        return np.exp(-0.5 * ((hour - at) / width) ** 2)

    usual = {
        "price": 0.08 + 0.05 * bump(9, 2) + 0.14 * bump(19, 1.5),
        "load_kw": 1.5 + 2 * bump(19, 2),
        "pv_kw": 10 * bump(12, 2.2).round(2),
        "outdoor_c": 6 + 4 * bump(14, 4),
    }
    given = {
        name: None if values is None else np.full(hours, values, np.float64)
        for name, values in (usual | columns).items()
    }
    return Forecast(TimeGrid(start, HOUR, hours), **given)
