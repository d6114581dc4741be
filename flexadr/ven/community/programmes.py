"""One programme for each local day, on disk before it is followed and never made twice."""

import logging
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

from flexadr.adapters.files.community import load_programme
from flexadr.adapters.stored_json import save_record
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY
from flexadr.portfolio.community.description import Community
from flexadr.portfolio.community.programme import VERSION, Programme
from flexadr.portfolio.community.stores import Stores

log = logging.getLogger("flexadr.ven")


class Programmes:
    """A file that is already there when its day is due counts as traded, whoever made it."""

    def __init__(
        self, community: Community, folder: Path, trade_at: time, *, passive: bool
    ) -> None:
        self._community, self._folder, self._trade_at = community, folder, trade_at
        self._passive = passive
        self.by_day: dict[date, Programme] = {}

    def due(self, now: datetime) -> dict[date, TimeGrid]:
        """The days that lack one, with their whole trading steps that have not begun."""
        local, step = now.astimezone(self._community.timezone), self._community.trade_step
        today, spans = local.date(), {}
        self.by_day = {day: each for day, each in self.by_day.items() if day >= today - DAY}
        for day in (today, *[today + DAY] * (local.time() >= self._trade_at)):
            end = self._midnight(day + DAY)
            count = (end - max(self._midnight(day), now + timedelta.resolution)) // step
            if count and day not in self.by_day:
                spans[day] = TimeGrid(end - count * step, step, count)
        return spans

    def recall(self, now: datetime) -> list[Programme]:
        """Today's and tomorrow's. Raises `InputError` for a damaged or a newer file."""
        today = now.astimezone(self._community.timezone).date()
        return list(filter(None, map(self.find, (today, today + DAY))))

    def find(self, day: date) -> Programme | None:
        """From its file, if there is one. Raises `InputError` as `recall` does."""
        if self._path(day).exists():
            self.by_day[day] = load_programme(self._path(day))
        return self.by_day.get(day)

    def left_by_day_before(self, day: date) -> Stores | None:
        earlier = self.by_day.get(day - DAY)
        return earlier.stores_at(earlier.grid.end) if earlier else None

    def keep(self, day: date, programme: Programme) -> None:
        """Raises `OSError`."""
        community = self._community
        if not self._passive:
            record = {"community": community.name} | programme.to_record(community.timezone)
            save_record(self._path(day), VERSION, record)
        self.by_day[day] = programme
        log.info(
            "the programme for %s costs %.2f, with %.0f %% own solar%s",
            day,
            programme.energy_cost + programme.wear_cost,
            100 * programme.solar_share,
            "" if self._passive else f"; it is in {self._path(day)}",
        )
        for short in programme.shortfalls:
            what, at = (
                f"{short.asset} {short.kind}".strip(),
                short.time.astimezone(community.timezone),
            )
            log.warning(
                "it misses %s by %.3g %s from %s", what, short.amount, short.unit, f"{at:%H:%M}"
            )

    def _path(self, day: date) -> Path:
        return self._folder / f"{day.isoformat()}.json"

    def _midnight(self, day: date) -> datetime:
        return datetime.combine(day, time(), self._community.timezone).astimezone(UTC)
