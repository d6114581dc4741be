"""What a site pays when neither a forecast nor an event says otherwise."""

from typing import Annotated

import numpy as np
from pydantic import Field

from flexadr.core.timegrid import Floats, Ints
from flexadr.flexibility.schedule import MAX_WINDOWS, Window
from flexadr.flexibility.settings import NotNegative, Number, Price, Settings

Month = Annotated[int, Field(ge=1, le=12)]


class TariffPeriod(Window):
    """Other prices for a window of local time, in some `months` or all."""

    price: Price | None = None
    export_price: Price | None = None
    months: tuple[Month, ...] = ()


class Tariff(Settings):
    """Prices are per kWh. Where periods overlap, the later one holds."""

    price: Price = 0.25
    export_price: Price = 0.0
    demand_charge_per_kw: NotNegative = 0.0
    co2_kg_kwh: Annotated[Number, Field(ge=0, le=10)] = 0.0
    periods: tuple[TariffPeriod, ...] = Field((), alias="period", max_length=MAX_WINDOWS)

    def prices(self, minute: Ints, month: Ints) -> tuple[Floats, Floats]:
        """The import and export price at each local minute of the week, in its month."""
        price = np.full(len(minute), self.price)
        export_price = np.full(len(minute), self.export_price)
        for period in self.periods:
            inside = period.week[minute]
            if period.months:
                inside &= np.isin(month, period.months)
            if period.price is not None:
                price[inside] = period.price
            if period.export_price is not None:
                export_price[inside] = period.export_price
        return price, export_price
