"""A baseline, how good it is, and what may be claimed against it."""

import math
from dataclasses import dataclass
from datetime import date, datetime

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid

Window = tuple[datetime, datetime]

MIN_TESTED_DAYS = 5
# DR-BOB D5.1, Monitoring and Validation Strategies: no claim if the error exceeds half the saving.
MAX_ERROR_SHARE = 0.5


@dataclass(frozen=True, slots=True)
class BackTest:
    """The method's error per interval in the event's hours on earlier days; NaN if `days` is 0."""

    days: int
    rmse_kw: float
    bias_kw: float  # positive: the baseline ran above the meter
    cv_rmse: float  # as a share of the mean size of the load


@dataclass(frozen=True, slots=True)
class Rise:
    """How far the load before the event lay above what was expected; NaN if it is not known."""

    suspicious: bool
    excess_kw: float
    limit_kw: float  # the excess that ordinary days stay under
    before_cutoff: bool  # if not, it cannot have lifted the baseline


@dataclass(frozen=True, slots=True)
class Verdict:
    """Whether a saving stands out from the baseline's error. `remedy` is empty if it does."""

    claimable: bool
    reason: str
    remedy: str


@dataclass(frozen=True, slots=True, eq=False)
class Baseline:
    """Mean kW in each step of `grid`, with the band that holds 90 % of intervals.

    `kw` is known throughout the event; elsewhere in a wider span it is NaN where the history is
    silent. The band is NaN where no back-test was possible. The event's values do not depend on
    the span.
    """

    grid: TimeGrid
    kw: Floats
    low_kw: Floats
    high_kw: Floats
    method: str
    days_used: tuple[date, ...]
    known_until: datetime  # the baseline and its band read none of the site's load after this
    back_test: BackTest
    rise: Rise
    notes: tuple[str, ...]

    @property
    def series(self) -> Series:
        return Series(self.grid, self.kw)

    @property
    def smallest_claim_kw(self) -> float:
        """The smallest mean change of load that can be claimed; NaN if none can."""
        if self.back_test.days < MIN_TESTED_DAYS:
            return math.nan
        return self.back_test.rmse_kw / MAX_ERROR_SHARE

    def verdict(self, saving_kw: float) -> Verdict:
        """Can a change of this mean size over the event, up or down, be claimed?"""
        if self.back_test.days < MIN_TESTED_DAYS:
            return Verdict(
                False,
                f"the method could be tested on {self.back_test.days} earlier days, "
                f"and {MIN_TESTED_DAYS} are needed",
                "collect a longer history",
            )
        if not math.isfinite(saving_kw):
            return Verdict(False, "the saving is not known", "supply the event's readings")
        error = f"the back-tested error of {self.back_test.rmse_kw:,.2f} kW"
        saving = f"half the change of {abs(saving_kw):,.2f} kW"
        if saving_kw and abs(saving_kw) >= self.smallest_claim_kw:
            return Verdict(True, f"{error} is within {saving}", "")
        return Verdict(
            False,
            f"{error} exceeds {saving}" if saving_kw else "the load did not change",
            f"deliver at least {self.smallest_claim_kw:,.2f} kW, submeter the flexible load, "
            "settle the site in a group or collect a longer history",
        )
