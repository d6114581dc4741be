"""What the operator does to steer by price."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

import numpy as np
from sqlalchemy import Connection

from flexadr.core.event import Event
from flexadr.core.signal import SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import MINUTE
from flexadr.flexibility.response.shadow import ShadowPrices
from flexadr.vtn.errors import ConflictError, FieldError
from flexadr.vtn.pricing import designing, loads, prices, store
from flexadr.vtn.pricing.iterating import Iterating
from flexadr.vtn.pricing.learner import RETRY_AFTER, Learner
from flexadr.vtn.pricing.records import (
    Iteration,
    IterationState,
    PriceDesign,
    PricedGroup,
    PriceSettings,
)
from flexadr.vtn.records import Audience
from flexadr.vtn.services.audiences import new_id
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.events import Events
from flexadr.vtn.store import placements
from flexadr.vtn.store.database import Transaction
from flexadr.vtn.store.shelves import LIMITS

_TOP_PRIORITY = 1


@dataclass(frozen=True, slots=True)
class Rounds:
    """How long sites have to answer new prices with a new plan, and how often they are asked."""

    wait: timedelta = 20 * MINUTE
    most: int = 30


class Pricing:
    def __init__(self, context: Context, events: Events) -> None:
        self._clock, self._database, self._events = context.clock, context.database, events
        self._learner, self._iterating = Learner(context), Iterating(context, events)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self._learner.running(), self._iterating.running():
            yield

    async def switch_on(self, name: str, settings: PriceSettings, given: str = "") -> PricedGroup:
        """Set or change a group's settings, and fit its function at once."""
        due_at = self._clock.now() + RETRY_AFTER  # should this fit be cut short

        def work(transaction: Transaction) -> None:
            store.put_group(transaction.connection, name, settings, given, due_at)
            transaction.after_commit(partial(self._learner.alarm.set, due_at))

        await self._database.write(work)
        await self._learner.learn(name)
        return await self.group(name)

    async def switch_off(self, name: str) -> None:
        """Events that were sent stay as they are."""
        await self._database.write(lambda t: store.remove_group(t.connection, name))

    async def group(self, name: str) -> PricedGroup:
        return await self._database.read(partial(store.group, name=name))

    async def groups(self) -> list[PricedGroup]:
        return await self._database.read(store.groups)

    async def design(self, name: str, wanted: designing.Wanted) -> PriceDesign:
        """Work out prices and keep them for `send`. Nothing goes out."""
        read, now, audience = self._database.read, self._clock.now(), Audience(groups=(name,))
        group = await self.group(name)
        event = designing.event_grid(wanted.start, wanted.duration, group.settings.step, now)
        grid = designing.watched_grid(event, now)
        sites = await read(partial(loads.members, audience=audience))
        seen = await loads.outlook(self._database, sites, grid, now)
        if seen.unknown == len(sites) and wanted.baseline_kw is None:
            raise ConflictError(
                f"no site of {name!r} has sent a plan or three days of readings, so its load is "
                "not known; give it with --baseline-kw"
            )
        sent = await read(
            partial(prices.price_events, audience=audience, start=grid.start, end=grid.end)
        )

        def work() -> PriceDesign:
            ven_ids = [site.id for site in sites]
            nominal = prices.mean_price(sent, ven_ids, group.settings, grid, adjusted=False)
            return designing.make_design(group, wanted, grid, seen.load_kw, nominal)

        design = await asyncio.to_thread(work)
        if seen.unknown:
            left_out = f"The load of {seen.unknown} of the {len(sites)} sites is not known."
            design = replace(design, remarks=[*design.remarks, left_out])
        await self._database.write(lambda t: store.add_design(t.connection, design, now))
        return design

    async def send(self, design_id: str, correction: Rounds | None = None) -> Event:
        """Send a design's prices as previewed. With `correction`, shadow prices follow."""
        sendable = partial(self._sendable, design_id)
        design, settings = await self._database.read(sendable)
        if correction and design.limit_kw is None:
            raise FieldError("correct", "only a design for a limit can be corrected")
        grid, audience = design.grid, Audience(groups=(design.group,))
        values = design.price[design.first : design.end]
        signal = prices.price_signal(SignalKind.PRICE, grid, values, settings.currency)
        draft = Event(design.id, grid.time(design.first), (signal,), priority=_TOP_PRIORITY)
        event = await self._events.create(draft, audience, check=sendable)
        if correction:
            aim, price = designing.aim_of(design), np.array(design.price)
            bounds = (settings.min_price, settings.max_price)
            run = Iteration(
                design.id,
                design.group,
                audience,
                design.start,
                design.step_minutes,
                design.first,
                design.end,
                ShadowPrices.correcting(aim, price, bounds),
                correction.wait.total_seconds(),
                correction.most,
                settings.currency,
                tuple(design.nominal_price),
                bounds,
            )
            await self._database.write(partial(self._begin, run, correction.wait))
        return event

    def _sendable(
        self, design_id: str, connection: Connection
    ) -> tuple[PriceDesign, PriceSettings]:
        design = store.design(connection, design_id)
        settings, grid = store.group(connection, design.group).settings, design.grid
        own = TimeGrid(grid.time(design.first), grid.step, design.end - design.first)
        values = design.price[design.first : design.end]
        if own.start < self._clock.now():
            raise ConflictError("this design's start has passed; design it again")
        if min(values) < settings.min_price or max(values) > settings.max_price:
            raise ConflictError("the group's price bounds have changed since; design it again")
        for rival in prices.rivals(
            connection, Audience(groups=(design.group,)), own, SignalKind.PRICE
        ):
            if rival.id == design.id:
                raise ConflictError("this design has been sent already")
            if rival.priority == _TOP_PRIORITY:
                raise ConflictError(
                    f"event {rival.id} sets these sites' price then; cancel it first"
                )
        return design, settings

    async def relieve(
        self,
        node: str,
        grid: TimeGrid,
        limit_kw: float | None,
        max_adder: float,
        currency: str,
        rounds: Rounds,
    ) -> Iteration:
        """Start shadow prices for the sites on a feeder or at a congestion point."""

        def look(connection: Connection) -> tuple[Audience, float]:
            found = placements.sites(connection)
            names = tuple(s.name for s in found if node in (s.placement.feeder, s.placement.point))
            if not names:
                raise FieldError(
                    "node", f"no site is placed at {node!r}; see `flexadr portfolio place`"
                )
            stored = LIMITS.find(connection, node)
            limit = stored.import_kw if stored and limit_kw is None else limit_kw
            if limit is None:
                raise FieldError("limit_kw", "give one, or set it with `flexadr portfolio limit`")
            for rival in prices.rivals(
                connection, Audience(names), grid, SignalKind.PRICE_RELATIVE
            ):
                raise ConflictError(f"event {rival.id} already adds to the price; cancel it first")
            return Audience(names), limit

        audience, limit = await self._database.read(look)
        shadow = ShadowPrices.starting(limit, np.full(grid.count, max_adder))
        run = Iteration(
            new_id("shadow"),
            node,
            audience,
            grid.start,
            grid.step // MINUTE,
            0,
            grid.count,
            shadow,
            rounds.wait.total_seconds(),
            rounds.most,
            currency,
        )

        def work(transaction: Transaction) -> None:
            for other in store.all_iterations(transaction.connection):
                is_live = other.state is IterationState.RUNNING and not other.nominal_price
                if (
                    is_live
                    and other.node == node
                    and grid.overlap(other.start, other.grid.end).any()
                ):
                    raise ConflictError(f"{other.id} is already at work on {node!r} then")
            self._begin(run, timedelta(0), transaction)

        await self._database.write(work)
        return run

    def _begin(self, run: Iteration, wait: timedelta, transaction: Transaction) -> None:
        now = self._clock.now()
        store.add_iteration(transaction.connection, run, now, now + wait)
        transaction.after_commit(partial(self._iterating.alarm.set, now + wait))

    async def iterations(self) -> list[Iteration]:
        """Those that run, and those of the last week."""
        return await self._database.read(store.all_iterations)
