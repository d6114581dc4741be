"""When a VEN next asks its VTN for news."""

from datetime import timedelta

from flexadr.core.times import DAY, MINUTE
from flexadr.ven.transport import Site

_USUAL_PERIOD, _SHORTEST_PERIOD = timedelta(seconds=10), timedelta(seconds=1)
_PUSHED_PERIOD = 15 * MINUTE  # only to notice a lost push, or a VTN that has lost this VEN


class Pace:
    def __init__(self, site: Site, *, pushed: bool) -> None:
        self._site, self.pushed = site, pushed
        self.next = site.clock.now()
        self.follow(None)

    def follow(self, asked: timedelta | None) -> None:
        """Take the VTN's wish, unless the site has its own."""
        polled = min(max(asked or _USUAL_PERIOD, _SHORTEST_PERIOD), DAY)
        self._period = self._site.poll_period or (_PUSHED_PERIOD if self.pushed else polled)

    @property
    def is_due(self) -> bool:
        """Also if the time is far ahead, since the host's clock was set back."""
        left = self.next - self._site.clock.now()
        return not timedelta(0) < left <= self._period + self._site.poll_jitter

    def restart(self) -> None:
        jitter = self._site.poll_jitter * self._site.random.random()
        self.next = self._site.clock.now() + self._period + jitter
