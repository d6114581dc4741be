"""The priority stack: on/off thermostatic loads that together follow a power target."""

import numpy as np

from flexadr.core.timegrid import Bools, Floats

_MAKE_UP_S = 300.0
_MOST_MADE_UP = 0.15  # of the target, or else one load
_UNKNOWN_TRAVEL = 0.5  # of the band in one lock-out, until a load has shown its own
_MANY = 20
_SAFETY = 1.2


def need(temperature_c: Floats, low_c: Floats, high_c: Floats, cools: Bools) -> Floats:
    """1 at the edge of the band where a load must start, and 0 where it must stop."""
    warmth = (temperature_c - low_c) / np.maximum(high_c - low_c, 1e-3)
    return np.where(cools, warmth, 1 - warmth)


class PriorityStack:
    """Those nearest to switching by themselves are switched first.

    Lock-outs rank above the band, and the band above the target. A load is not switched early if,
    at the pace that it last showed, it would leave its band while locked.
    """

    def __init__(self, power_kw: Floats, min_run_s: Floats, min_rest_s: Floats) -> None:
        self._power_kw, self._min_run_s, self._min_rest_s = power_kw, min_run_s, min_rest_s
        count = len(power_kw)
        self.on: Bools = np.zeros(count, np.bool_)
        self._switched_s = np.full(count, -np.inf)
        self._first_need, self._first_s = np.full(count, np.nan), np.zeros(count)
        self._run_travel = np.where(min_run_s > 0, np.nan, 0.0)
        self._rest_travel = np.where(min_rest_s > 0, np.nan, 0.0)
        self._make_up_kw = 0.0
        self._aim: tuple[float, float] | None = None  # the last step's time and target

    def adopt(self, which: Bools, on: Bools, switched_s: float | Floats) -> None:
        """Take those loads over as they are. If it is not known when they switched, say now."""
        self.on = np.where(which, on, self.on)
        self._switched_s = np.where(which, switched_s, self._switched_s)
        self._first_need[which] = np.nan

    def locked(self, now_s: float) -> Bools:
        least_s: Floats = np.where(self.on, self._min_run_s, self._min_rest_s)
        return np.asarray(now_s - self._switched_s < least_s, np.bool_)

    def step(
        self, now_s: float, needs: Floats, target_kw: float | None, measured_kw: float | None = None
    ) -> Bools:
        """Which loads run from now on. One whose `need` is NaN is left alone, and not counted.

        With no target they are plain thermostats. What `measured_kw`, their true sum, has lacked
        is made up over some minutes; without it their ratings are believed.
        """
        free, present = ~self.locked(now_s), ~np.isnan(needs)
        running_kw = float(self._power_kw[self.on & present].sum())
        self._account(now_s, target_kw, running_kw if measured_kw is None else measured_kw)
        self._learn(now_s, needs)
        switch = free & np.where(self.on, needs <= 0, needs >= 1)
        if target_kw is not None:
            after_kw = self._power_kw[(self.on ^ switch) & present].sum()
            gap_kw = target_kw + self._make_up_kw - after_kw
            if gap_kw > 0:
                able, rank = ~self.on & (needs > _margin(self._run_travel)), -needs
            else:
                able, rank = self.on & (needs < 1 - _margin(self._rest_travel)), needs
            queue = np.flatnonzero(able & free & ~switch)
            queue = queue[np.argsort(rank[queue], kind="stable")]
            sizes_kw = self._power_kw[queue]
            switch[queue[np.cumsum(sizes_kw) - sizes_kw / 2 < abs(gap_kw)]] = True
        self.adopt(switch, ~self.on, now_s)
        return self.on

    def _account(self, now_s: float, target_kw: float | None, drawn_kw: float) -> None:
        if target_kw is None:
            self._make_up_kw, self._aim = 0.0, None
            return
        then_s, wanted_kw = self._aim or (now_s, target_kw)
        owed_kw = (wanted_kw - drawn_kw) * min(1.0, (now_s - then_s) / _MAKE_UP_S)
        # A target of nothing starts nothing, whatever is owed.
        most_kw = max(_MOST_MADE_UP * target_kw, float(self._power_kw.max())) * (target_kw > 0)
        self._make_up_kw = min(max(self._make_up_kw + owed_kw, -most_kw), most_kw)
        self._aim = (now_s, target_kw)

    def _learn(self, now_s: float, needs: Floats) -> None:
        """From each load that has been watched in its present state for a lock-out or longer."""
        is_new = np.isnan(self._first_need)
        self._first_need[is_new], self._first_s[is_new] = needs[is_new], now_s
        watched_s, moved = now_s - self._first_s, needs - self._first_need
        for travel, least_s, which, sign in (
            (self._run_travel, self._min_run_s, self.on, -1),
            (self._rest_travel, self._min_rest_s, ~self.on, 1),
        ):
            known = which & (watched_s >= least_s) & (watched_s > 0) & ~np.isnan(moved)
            travel[known] = np.maximum(sign * moved[known] * least_s[known] / watched_s[known], 0)


def _margin(travel: Floats) -> Floats:
    """A load that has not shown its pace is taken to be as quick as the quickest of many."""
    is_known = ~np.isnan(travel)
    unknown = travel[is_known].max() if is_known.sum() >= _MANY else _UNKNOWN_TRAVEL
    return _SAFETY * np.where(is_known, travel, min(unknown, _UNKNOWN_TRAVEL))
