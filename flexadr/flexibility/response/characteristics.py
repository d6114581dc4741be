"""The six numbers that sum up a flexibility function."""

from dataclasses import dataclass

import numpy as np

from flexadr.flexibility.response.function import FlexibilityFunction, Verdict

_NOTICEABLE_SHARE = 0.05  # of the largest change
_LARGEST_SHARE = 0.99  # on a plateau, the largest change is where the plateau begins


@dataclass(frozen=True, slots=True)
class Characteristics:
    """For a price rise of 1. Where load is not lowered, the times are None and the amounts 0.

    tau_h: the delay before any effect.
    delta_kw: the largest fall in power.
    alpha_h: from the first effect to that fall.
    beta_h: how long demand stays lowered.
    a_kwh: the energy removed.
    b_kwh: the energy added afterwards.
    before_kwh: the energy added beforehand, by sites that knew of the rise.
    recovers: False if demand is still lowered at the function's end, which cuts beta and A short.
    """

    tau_h: float | None = None
    delta_kw: float = 0.0
    alpha_h: float | None = None
    beta_h: float | None = None
    a_kwh: float = 0.0
    b_kwh: float = 0.0
    before_kwh: float = 0.0
    recovers: bool = True


def characteristics(function: FlexibilityFunction) -> Characteristics:
    step_h, fall_kw = function.step_h, -function.change_kw[function.lead :]
    delta_kw = float(fall_kw.max())
    if function.verdict is not Verdict.RESPONDS or delta_kw <= 0:
        return Characteristics()
    deepest = int(np.argmax(fall_kw >= _LARGEST_SHARE * delta_kw))

    def stretch(least_kw: float) -> tuple[int, int]:
        outside = np.flatnonzero(fall_kw <= least_kw)
        return (
            int(outside[outside < deepest].max(initial=-1)) + 1,
            int(outside[outside > deepest].min(initial=len(fall_kw))),
        )

    first, end = stretch(_NOTICEABLE_SHARE * delta_kw)
    # The amounts are running sums at their greatest, so that noise around zero cancels.
    removed_kwh = np.cumsum(fall_kw[first : stretch(0.0)[1]]) * step_h
    added_kwh = np.cumsum(-fall_kw[first + len(removed_kwh) :]) * step_h
    return Characteristics(
        tau_h=first * step_h,
        delta_kw=delta_kw,
        alpha_h=(deepest - first) * step_h,
        beta_h=(end - first) * step_h,
        a_kwh=float(removed_kwh[-1]),
        b_kwh=float(added_kwh.max(initial=0.0)),
        before_kwh=max(0.0, float(function.change_kw[: function.lead].sum()) * step_h),
        recovers=end < len(fall_kw),
    )
