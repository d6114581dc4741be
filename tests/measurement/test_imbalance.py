from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import MINUTE
from flexadr.measurement.settlement.imbalance import ImbalancePrices, settle_imbalance

START = datetime(2025, 4, 14, tzinfo=UTC)


def series(minutes, *values):
    return Series(TimeGrid(START, minutes * MINUTE, len(values)), np.array(values, np.float64))


PRICES = ImbalancePrices(series(15, 0.3, 0.3, -0.1, -0.1), series(15, 0.05, 0.05, -0.2, -0.2))


def test_each_side_is_settled_at_its_own_price_of_either_sign():
    statement = settle_imbalance(series(60, 100), series(15, 140, 80, 108, 96), PRICES)
    assert statement.totals() == {
        "short_kwh": 12,
        "long_kwh": 6,
        "short_cost": Decimal("3.00"),
        "short_income": Decimal("0.20"),
        "long_cost": Decimal("0.20"),
        "long_income": Decimal("0.25"),
        "imbalance_cost": Decimal("2.75"),
    }


def test_a_missing_reading_is_not_zero():
    statement = settle_imbalance(series(60, 100), series(15, 140, np.nan, 100), PRICES)
    assert statement.unsettled == (START + 15 * MINUTE, START + 45 * MINUTE)
    assert statement.totals()["imbalance_cost"] == 3


def test_files_that_would_net_a_shortage_against_a_surplus_are_refused():
    with pytest.raises(InputError, match="meter has steps of 1h"):
        settle_imbalance(series(60, 100), series(60, 100), PRICES)
    with pytest.raises(InputError, match="prices have steps of 15m"):
        settle_imbalance(series(60, 100), series(15, 1, 2, 3, 4), PRICES, 30 * MINUTE)
