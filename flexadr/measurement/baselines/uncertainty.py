"""The error and the 90 % band of a baseline, from its errors on earlier days."""

import math

import numpy as np

from flexadr.core.timegrid import Floats, Ints
from flexadr.measurement.baselines.result import BackTest
from flexadr.measurement.daytable import known_mean, ratio

COVERAGE = 0.9
NORMAL_QUANTILE = 1.645  # the standard deviations, either way, that hold that share
_HALF_LIFE_TESTS = 20
_WILD_MULTIPLE = 4
_EVENT_DAY_MARGIN = 1.12  # events fall on extreme days, which are harder than the tested ones


def summarise(errors_kw: Floats, actual_kw: Floats) -> BackTest:
    """Rows are days and columns the event's intervals; an error is baseline less meter."""
    known = np.isfinite(errors_kw)
    if not known.any():
        return BackTest(0, math.nan, math.nan, math.nan)
    rmse_kw = np.sqrt(np.mean(errors_kw[known] ** 2))
    cv_rmse = ratio(rmse_kw, np.abs(actual_kw[known]).mean())
    days = int(known.any(axis=1).sum())
    return BackTest(days, float(rmse_kw), float(errors_kw[known].mean()), float(cv_rmse))


def half_width_kw(errors_kw: Floats, event_places: Ints, spread_kw: Floats | None = None) -> Floats:
    """For each column, its recent mean error times the multiple that held 90 % of the errors.

    `spread_kw` is a method's own doubt on the tested days and, last, on the event's: the band
    widens with it on a day unlike those before.
    """
    if spread_kw is not None:
        return np.asarray(
            half_width_kw(ratio(errors_kw, spread_kw[:-1]), event_places) * spread_kw[-1]
        )
    known = np.isfinite(errors_kw)
    days = int(known[:, event_places].any(axis=1).sum())
    if days < 2:
        return np.full(errors_kw.shape[1], np.nan)
    sizes = np.abs(errors_kw)
    # One faulty day must not set the width.
    second_largest = np.sort(np.nan_to_num(sizes), axis=0)[-2]
    sizes = np.minimum(sizes, np.where(known.sum(0) > 4, _WILD_MULTIPLE * second_largest, np.inf))
    weights = known * 0.5 ** (np.arange(len(sizes))[::-1, None] / _HALF_LIFE_TESTS)
    recent_kw = ratio(np.nansum(weights * sizes, axis=0), weights.sum(axis=0))
    multiples = ratio(sizes[:, event_places], known_mean(sizes[:, event_places], axis=0))
    multiples = multiples[np.isfinite(multiples)]
    normal = NORMAL_QUANTILE * math.sqrt(math.pi / 2)
    seen = float(np.quantile(multiples, COVERAGE)) if len(multiples) else normal
    # Few days tell little of the tails, and leave the size itself in doubt.
    multiple = (days * seen + 10 * normal) / (days + 10) * (1 + 2.5 / days)
    return _EVENT_DAY_MARGIN * multiple * recent_kw
