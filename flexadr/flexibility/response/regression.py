"""Generalised least squares of load on lagged prices, with the background taken out of both."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import DAY
from flexadr.flexibility.response.background import Background, slot_means
from flexadr.flexibility.response.lags import Knots, completed
from flexadr.flexibility.response.shrinkage import Posterior, posterior
from flexadr.flexibility.response.whitening import whitener

_PASSES = 3
_GROSS_ERROR = 10.0  # standard deviations
_LEAST_NOISE = 1e-8  # of the load's variance; made-up data may have none
_LEAST_FREE_SHARE = 1e-5  # of the price's variance; less is rounding
_LEAST_TELLING_DAYS = 2.0
_BLOCK_DAYS = 2


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """For each lead and lag, the response and its standard error."""

    change_kw: Floats
    error_kw: Floats
    evidence: float


class Regression:
    """One history, to be solved under one weighting of its steps or several."""

    def __init__(
        self, grid: TimeGrid, load_kw: Floats, price: Floats, around: Background, knots: Knots
    ) -> None:
        self._grid, self._around, self._knots = grid, around, knots
        self._per_day = DAY // grid.step
        self._known = np.isfinite(load_kw) & np.isfinite(price)
        price, self._doubt = completed(price, around.slot, knots.margins, self._per_day)
        self._price = price[knots.margins[0] :][: grid.count]
        self._count, self._spread = len(knots.steps), knots.interpolation()
        self._hours = knots.steps.astype(np.float64) * grid.step_h
        load_kw = np.where(self._known, load_kw - load_kw[self._known].mean(), 0.0)
        self._least_variance = _LEAST_NOISE * float(np.mean(load_kw**2)) + 1e-24
        sizes = np.maximum(around.columns.std(axis=0), 1e-6)
        # Prices first, then the background, then the load.
        self._table = np.column_stack((knots.regressors(price), around.columns / sizes, load_kw))

    def is_identified(self, weights: Floats) -> bool:
        """Whether the price leaves the calendar and the weather, and on more than a day or two."""
        weights = weights * self._known
        both = np.column_stack((self._table[:, self._count : -1], self._price))
        both = (both - slot_means(self._around.slot, both, weights)) * np.sqrt(weights)[:, None]
        free = both[:, -1] - both[:, :-1] @ _explained(both.T @ both, slice(0, -1))[:, -1]
        if free @ free <= _LEAST_FREE_SHARE * (weights @ self._price**2) + 1e-24:
            return False
        daily = np.bincount(np.arange(len(free)) // self._per_day, free**2)
        return bool(daily.sum() ** 2 >= _LEAST_TELLING_DAYS * (daily @ daily))

    def solve(self, weights: Floats) -> Estimate:
        """`weights` are 1 for a step that counts in full. Check `is_identified` first.

        The noise and the response are found in turn. The first turn takes all that the background
        leaves for noise, and so gives evidence that no overfitted response has flattered.
        """
        table, count, rest = self._table, self._count, slice(self._count, -1)
        known, combination = self._screened(weights)
        spent, evidence = 0.0, []
        for _ in range(_PASSES):
            trust = weights * self._sureness(table @ combination, -combination[:count], known)
            table -= slot_means(self._around.slot, table, trust)
            sifting, variance = whitener(table @ combination, known, trust, self._per_day)
            overfit = self._overfit(trust, spent)
            white = sifting @ table
            white *= np.sqrt(trust / (overfit * variance + self._least_variance))[:, None]
            gram = white.T @ white
            explained = _explained(gram, rest)
            reduced = gram - gram[:, rest] @ explained
            information, score = reduced[:count, :count], reduced[:count, -1]
            found = posterior(information, score, self._hours)
            combination[:count], spent = -found.mean, found.freedom
            combination[rest] = explained[:, :count] @ found.mean - explained[:, -1]
            evidence.append(found.evidence)
        prices = white[:, :count] - white[:, rest] @ explained[:, :count]
        residual = white @ combination * np.sqrt(overfit)
        overall, by_knot = self._understatement(found, prices, residual, information, trust)
        if overall > 1.05:
            found = posterior(information / overall, score / overall, self._hours)
            by_knot /= overall
        variance = np.diag(found.covariance) * np.maximum(by_knot, 1.0)
        error_kw = np.sqrt(np.maximum(variance, 0.0) + (found.mean - found.loose_mean) ** 2)
        sure = min(evidence[0] / max(overall, 1.0), found.evidence)
        return Estimate(self._spread @ found.mean, self._spread @ error_kw, sure)

    def _screened(self, weights: Floats) -> tuple[Bools, Floats]:
        """The steps that are no gross errors, and the sum of columns that the background leaves."""
        known, table, rest = self._known, self._table, slice(self._count, -1)
        table -= slot_means(self._around.slot, table, weights * known)
        weighted = table * np.sqrt(weights * known)[:, None]
        gram = weighted.T @ weighted
        residual = table @ np.append(-_explained(gram, slice(0, -1))[:, -1], 1.0)
        usual = np.mean(residual[known] ** 2) + 1e4 * self._least_variance
        combination = np.concatenate((np.zeros(self._count), -_explained(gram, rest)[:, -1], [1]))
        return known & (residual**2 <= _GROSS_ERROR**2 * usual), combination

    def _sureness(self, residual: Floats, at_knots: Floats, known: Bools) -> Floats:
        """From 0 to 1: a step near a missing price has an error of its own besides the noise."""
        impulse = np.diff(self._spread @ at_knots, prepend=0.0)
        unsure = np.convolve(self._doubt, impulse**2, "valid")
        clear = known & (unsure <= np.quantile(unsure[known], 0.7))
        noise = np.mean(residual[clear] ** 2) + self._least_variance
        return np.asarray(known * noise / (noise + unsure))

    def _overfit(self, trust: Floats, spent_on_prices: float) -> float:
        """Residuals are smaller than errors, by the share of the steps spent on fitting."""
        totals, squares = (np.bincount(self._around.slot, each) for each in (trust, trust**2))
        on_slots = np.sum(squares[totals > 0] / totals[totals > 0])
        on_columns = (
            (self._around.columns.shape[1] + spent_on_prices) * squares.sum() / totals.sum()
        )
        return float(1 / max(1 - (on_slots + on_columns) / totals.sum(), 0.05))

    def _understatement(
        self, found: Posterior, prices: Floats, residual: Floats, information: Floats, trust: Floats
    ) -> tuple[float, Floats]:
        """By how much the model of the noise understates the variance: overall, and at each knot.

        One check is a sandwich estimate over blocks of days, which needs no such model. The other
        is for rare price events in hours when the load is always more erratic.
        """
        covariance = found.covariance
        starts = np.arange(0, len(residual), _BLOCK_DAYS * self._per_day)
        scores = np.add.reduceat(prices * residual[:, None], starts)
        assumed = np.maximum(np.sum((covariance @ information) * covariance, axis=1), 1e-300)
        by_knot = np.sum((scores @ covariance) ** 2, axis=0) / assumed
        leverage = np.sum((prices @ covariance) * prices, axis=1)
        in_blocks = np.sum((scores @ covariance) * scores) / leverage.sum()
        hour = self._around.minute // 60
        by_hour = np.bincount(hour, residual**2) / np.maximum(np.bincount(hour, trust > 0), 1)
        return float(max(in_blocks, leverage @ by_hour[hour] / leverage.sum())), by_knot


def _explained(gram: Floats, by: slice) -> Floats:
    """The coefficients of every column on those in `by`, which may be collinear or empty."""
    sizes = np.sqrt(np.diag(gram)[by])
    sizes = np.where(sizes > 1e-9 * sizes.max(initial=0.0) + 1e-150, sizes, np.inf)
    scaled = gram[by, by] / np.outer(sizes, sizes) + 1e-10 * np.eye(len(sizes))
    return np.asarray(np.linalg.solve(scaled, gram[by] / sizes[:, None]) / sizes[:, None])
