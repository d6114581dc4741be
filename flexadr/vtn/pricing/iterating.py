"""The task that raises shadow prices, a round at a time, until the sites' plans fit."""

from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from sqlalchemy import Connection

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.core.signal import SignalKind
from flexadr.core.times import MINUTE
from flexadr.vtn.errors import NotFoundError
from flexadr.vtn.pricing import loads, store
from flexadr.vtn.pricing.prices import price_signal
from flexadr.vtn.pricing.records import Iteration, IterationState
from flexadr.vtn.pricing.tables import iterations
from flexadr.vtn.services.background import in_rounds, log_fault
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.events import Events
from flexadr.vtn.settlement.alarm import Alarm
from flexadr.vtn.store import events

_RETRY_AFTER = 5 * MINUTE


class Iterating:
    """A new adder is stored before it is published, so a restart between the two loses nothing."""

    def __init__(self, context: Context, event_service: Events) -> None:
        self._clock, self._database, self._events = context.clock, context.database, event_service
        self.alarm = Alarm(context.clock)
        context.database.peers.share("shadow price alarm", self.alarm.set, datetime | None)

    def running(self) -> AbstractAsyncContextManager[None]:
        return in_rounds(self._clock, self.alarm, "shadow prices", self._round)

    async def _round(self) -> datetime | None:
        due = partial(store.due, table=iterations, now=self._clock.now())
        for key in await self._database.read(due):
            if await self._claim(key):
                try:
                    await self._take_turn(key)
                except Exception as error:  # one feeder's fault must not hold up the others
                    log_fault(f"cannot iterate {key}", error)
        return await self._database.read(partial(store.next_due, table=iterations))

    async def _claim(self, key: str) -> bool:
        now = self._clock.now()
        return await self._database.write(
            lambda t: store.claim(t.connection, iterations, key, now, now + _RETRY_AFTER)
        )

    async def _save(self, run: Iteration, wait: timedelta) -> None:
        goes_on = run.state is IterationState.RUNNING or not run.published
        due_at = self._clock.now() + wait if goes_on else None
        await self._database.write(lambda t: store.save_iteration(t.connection, run, due_at))

    async def _take_turn(self, key: str) -> None:
        read = self._database.read
        run, event = await read(partial(_with_event, key))
        if event and event.cancelled:
            run = _stopped(run, "its event was cancelled")
        elif self._clock.now() >= run.grid.time(run.end - 1):
            run = _stopped(run, "its time has passed")
        elif run.bounds and run.bounds != await read(partial(store.bounds, name=run.node)):
            run = _stopped(run, "its group's price bounds were changed or switched off")
        elif run.published:
            run = await self._answered(run)
        if not run.published:
            await self._save(run, _RETRY_AFTER)
            try:
                await self._publish(run, exists=event is not None)
                run = replace(run, published=True)
            except InputError as error:
                run = _stopped(run, f"its prices could not be sent: {error}")
        await self._save(run, timedelta(seconds=run.wait_s))

    async def _answered(self, run: Iteration) -> Iteration:
        """With the sites' latest plans taken as their answer to the adder."""
        now, grid, old = self._clock.now(), run.grid, run.prices
        sites = await self._database.read(partial(loads.members, audience=run.audience))
        seen = await loads.outlook(self._database, sites, grid, now)
        ahead = np.arange(grid.count) > grid.index(now)
        planned_kw = np.where(ahead & seen.planned, seen.load_kw, np.nan)
        new = old.answered(planned_kw)
        if not any(new.last_excess_kw):
            if not (seen.planned | ~ahead)[run.first : run.end].all():
                return replace(run, remark="waiting for sites to report plans up to its end")
            return replace(run, prices=new, state=IterationState.FITS, remark="")
        if new.adder != old.adder and old.rounds < run.max_rounds:
            return replace(run, prices=new, published=False, remark="")
        why = "the price is at its highest" if new.adder == old.adder else "its rounds are used up"
        best = tuple(np.where(ahead, new.best, old.adder).tolist())
        return replace(
            run,
            prices=replace(new, adder=best, rounds=old.rounds),
            state=IterationState.GAVE_UP,
            published=best == old.adder,
            remark=f"{why}; the best prices left {new.best_excess_kw:.1f} kW too much",
        )

    async def _publish(self, run: Iteration, *, exists: bool) -> None:
        values, kind = np.array(run.prices.adder), SignalKind.PRICE_RELATIVE
        if run.bounds:
            values = np.clip((values + run.nominal_price).round(6), *run.bounds)
            kind = SignalKind.PRICE
        signals = (
            price_signal(kind, run.grid, values[run.first : run.end].tolist(), run.currency),
        )
        if exists:
            await self._events.change(run.id, lambda event: replace(event, signals=signals))
        else:
            await self._events.create(
                Event(run.id, run.grid.time(run.first), signals), run.audience
            )


def _with_event(key: str, connection: Connection) -> tuple[Iteration, Event | None]:
    run = store.iteration(connection, key)
    try:
        return run, events.get(connection, key).event
    except NotFoundError:  # a feeder's event is made only when there is something to add
        return run, None


def _stopped(run: Iteration, why: str) -> Iteration:
    return replace(run, state=IterationState.STOPPED, published=True, remark=why)
