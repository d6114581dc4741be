"""Made-up files for the table reader's tests."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexadr.adapters.files import ReadOptions, read_table_bytes
from flexadr.core.errors import InputError


def read(content, tz=None, **options):
    content = content.encode() if isinstance(content, str) else content
    zone = ZoneInfo(tz) if tz else None
    return read_table_bytes(content, "sample", ReadOptions(timezone=zone, **options))


def refused(content, tz=None, **options):
    """The message of a read that must fail."""
    with pytest.raises(InputError) as caught:
        read(content, tz, **options)
    assert str(caught.value).startswith("sample: ")
    return str(caught.value)


def kwh(table, quantity="load_kw"):
    return table.columns[quantity] * table.grid.step_h


def same(values, expected):
    np.testing.assert_allclose(values, np.array(expected, float), atol=1e-9)


def intervals(day, tz, minutes, days=1):
    """Start and end on the local clock, and a different whole number of Wh, for whole days."""
    zone, step = ZoneInfo(tz), timedelta(minutes=minutes)
    midnight = datetime.fromisoformat(day).replace(tzinfo=zone)
    first, last = midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC)
    return [
        (
            (first + index * step).astimezone(zone),
            (first + (index + 1) * step).astimezone(zone),
            100 + index * 379 % 877,
        )
        for index in range((last - first) // step)
    ]


def comma(number):
    return f"{number:.3f}".replace(".", ",")
