"""The price at each lead and lag, as regressors whose coefficients are the step response."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Floats, Ints
from flexadr.flexibility.response.background import slot_means

# So many steps next to the rise are estimated one by one; the rest lie between so many knots.
_SINGLE_LAGS, _FAR_LAGS = 32, 28
_SINGLE_LEADS, _FAR_LEADS = 12, 12


@dataclass(frozen=True, slots=True, eq=False)
class Knots:
    """The response is linear between `steps`, which count from the rise and start at -`lead`."""

    steps: Ints

    @classmethod
    def spanning(cls, lead: int, length: int) -> "Knots":
        before = _widening(lead, _SINGLE_LEADS, _FAR_LEADS)
        return cls(np.concatenate((-before[::-1], _widening(length, _SINGLE_LAGS, _FAR_LAGS) - 1)))

    @property
    def lead(self) -> int:
        return -int(self.steps[0])

    @property
    def margins(self) -> tuple[int, int]:
        """How many steps of price before and after a step can affect it."""
        return int(self.steps[-1]), self.lead

    def interpolation(self) -> Floats:
        """A row for each step and a column for each knot."""
        every = np.arange(self.steps[0], self.steps[-1] + 1)
        return np.column_stack([np.interp(every, self.steps, e) for e in np.eye(len(self.steps))])

    def regressors(self, price: Floats) -> Floats:
        """A row for each step of `price` but the `margins` at its ends."""
        back, count = self.margins[0] + 1, len(price) - sum(self.margins)
        running = np.concatenate(([0.0], np.cumsum(price)))
        firsts = np.concatenate((self.steps[:1], self.steps[:-1] + 1))
        means = np.empty((count, len(self.steps)))
        for column, (first, last) in enumerate(zip(firsts, self.steps, strict=True)):
            newest, oldest = back - first, back - last - 1
            sums = running[newest : newest + count] - running[oldest : oldest + count]
            means[:, column] = sums / (last - first + 1)
        means[:, :-1] -= means[:, 1:]
        return means


def _widening(count: int, single: int, far: int) -> Ints:
    if count <= single + far:
        return np.arange(1, count + 1)
    spread = np.geomspace(single, count, far + 1).round().astype(np.int64)
    return np.union1d(np.arange(1, single + 1), spread)


def completed(
    price: Floats, slot: Ints, margins: tuple[int, int], per_day: int
) -> tuple[Floats, Floats]:
    """The price about its mean, with gaps and margins filled, and each value's error variance.

    A gap takes the expected value given the calendar and the prices on both sides of it, which
    leaves the regression unbiased.
    """
    count, cycle = len(price), per_day * (7 if len(price) >= 7 * per_day else 1)
    earlier, later = np.arange(-margins[0], 0) % cycle, np.arange(margins[1]) % cycle
    slot = np.concatenate((slot[earlier], slot, slot[count - cycle + later]))
    price = np.pad(price, margins, constant_values=np.nan)
    known = np.isfinite(price)
    centred = np.where(known, price - price[known].mean(), 0.0)
    usual = slot_means(slot, centred, known * 1.0)
    unusual = np.where(known, centred - usual, 0.0)
    variance, pairs = float(np.mean(unusual[known] ** 2)), known[1:] & known[:-1]
    if not variance or not pairs.any():
        return usual + unusual, np.zeros(len(price))
    kept = np.clip(1 - np.mean(np.diff(unusual)[pairs] ** 2) / (2 * variance), 0.0, 0.9999)
    at, far = np.arange(len(price)), 100 * len(price)
    before = np.maximum.accumulate(np.where(known, at, -far))[~known]
    after = np.minimum.accumulate(np.where(known, at, far)[::-1])[::-1][~known]
    left, right = kept ** (at[~known] - before), kept ** (after - at[~known])
    apart = 1 - (left * right) ** 2
    of_left, of_right = left * (1 - right**2) / apart, right * (1 - left**2) / apart
    sides = unusual.take(before, mode="clip"), unusual.take(after, mode="clip")
    unusual[~known] = of_left * sides[0] + of_right * sides[1]
    doubt = np.zeros(len(price))
    doubt[~known] = variance * (1 - of_left * left - of_right * right)
    return usual + unusual, doubt
