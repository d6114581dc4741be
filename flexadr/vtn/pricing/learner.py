"""The task that fits each priced group's flexibility function anew once a day."""

import asyncio
from contextlib import AbstractAsyncContextManager
from datetime import datetime
from functools import partial

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, floor_time, parse_zone
from flexadr.flexibility.response.record import to_json
from flexadr.measurement.calendar import Calendar
from flexadr.vtn.pricing import loads, prices, store
from flexadr.vtn.pricing.records import Learning, PricedGroup, PriceSettings
from flexadr.vtn.pricing.tables import priced_groups
from flexadr.vtn.records import Audience
from flexadr.vtn.services.background import in_rounds, log_fault
from flexadr.vtn.services.context import Context
from flexadr.vtn.settlement.alarm import Alarm

REFIT_EVERY = DAY
RETRY_AFTER = HOUR


class Learner:
    def __init__(self, context: Context) -> None:
        self._clock, self._database = context.clock, context.database
        self.alarm = Alarm(context.clock)
        context.database.peers.share("price response alarm", self.alarm.set, datetime | None)

    def running(self) -> AbstractAsyncContextManager[None]:
        return in_rounds(self._clock, self.alarm, "price response", self._round)

    async def _round(self) -> datetime | None:
        due = partial(store.due, table=priced_groups, now=self._clock.now())
        for name in await self._database.read(due):
            try:
                if await self._claim(name):
                    await self.learn(name)
            except Exception as error:  # one group's fault must not hold up the others
                log_fault(f"cannot fit the price response of {name}", error)
                await self._claim(name)
        return await self._database.read(partial(store.next_due, table=priced_groups))

    async def _claim(self, name: str) -> bool:
        now = self._clock.now()
        return await self._database.write(
            lambda t: store.claim(t.connection, priced_groups, name, now, now + RETRY_AFTER)
        )

    async def learn(self, name: str) -> None:
        """Fit from the stored readings and prices, and store the result."""
        read, now, audience = self._database.read, self._clock.now(), Audience(groups=(name,))
        group: PricedGroup = await read(partial(store.group, name=name))
        settings, sites = group.settings, await read(partial(loads.members, audience=audience))
        end = floor_time(now, settings.step)
        grid = TimeGrid.covering(end - settings.history_days * DAY, end, settings.step)
        load_kw, metered = await loads.metered_kw(self._database, sites, grid)
        outdoor_c = await read(partial(loads.outdoor_c, audience=audience, grid=grid))
        sent = await read(
            partial(prices.price_events, audience=audience, start=grid.start, end=end)
        )

        def fit() -> tuple[str, list[str]]:
            price = prices.mean_price(sent, [site.id for site in metered], settings, grid)
            return _fitted(settings, grid, load_kw, price, outdoor_c)

        function, remarks = await asyncio.to_thread(fit)
        if silent := len(sites) - len(metered):
            remarks.append(f"{silent} of its {len(sites)} sites have no meter readings.")
        learning = Learning(now, function, len(metered), " ".join(remarks))
        await self._database.write(
            lambda t: store.save_learning(t.connection, group, learning, now + REFIT_EVERY)
        )


def _fitted(
    settings: PriceSettings,
    grid: TimeGrid,
    load_kw: Floats,
    price: Floats,
    outdoor_c: Floats | None,
) -> tuple[str, list[str]]:
    """The function's text, or "", and remarks."""
    from flexadr.flexibility.response.fit import FitOptions, PriceHistory, fit_function  # scipy

    first = int(np.argmax(np.isfinite(load_kw)))
    history = PriceHistory(
        TimeGrid(grid.time(first), grid.step, grid.count - first),
        load_kw[first:],
        price[first:],
        None if outdoor_c is None else outdoor_c[first:],
        parse_zone(settings.timezone),
        Calendar(settings.country or None),
    )
    remarks = []
    if not history.has_weather:
        remarks.append("No site reports the outdoor temperature, so weather is not allowed for.")
    for by_temperature in dict.fromkeys((settings.by_temperature and history.has_weather, False)):
        options = FitOptions(half_life=settings.half_life_days * DAY, by_temperature=by_temperature)
        try:
            return to_json(fit_function(history, options)), remarks
        except InputError as error:
            what = "No fit by temperature" if by_temperature else "No fit yet"
            remarks.insert(0, f"{what}: {str(error).partition(';')[0]}.")
    return "", remarks
