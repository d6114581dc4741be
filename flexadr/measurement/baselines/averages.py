"""X-of-Y: the mean of some of the latest like days, slot by slot."""

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints
from flexadr.measurement.baselines.case import Case, Prediction
from flexadr.measurement.baselines.method import Method
from flexadr.measurement.daytable import known_mean

LOOK_BACK_DAYS_PER_DAY = 12  # 10-of-10 looks back 120 days at most


def x_of_y(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """Each calendar day that the columns touch has like days of its own kind."""
    selection, kept, among = method.x_of_y()
    look_back = LOOK_BACK_DAYS_PER_DAY * max(among, 10)
    kw = np.full((len(rows), len(columns)), np.nan)
    used: list[int] = []
    event_slots = {shift: slots for shift, _, slots in case.by_day(case.event)}
    for shift, places, slots in case.by_day(columns):
        # Days are chosen and ranked on the event's hours, so that a wider span changes nothing.
        ranked_on = event_slots.get(shift, np.unique(case.event % case.table.per_day))
        for index, row in enumerate(rows):
            days = case.like_days(row, shift, ranked_on)
            days = days[days >= row - look_back][-among:]
            if row == case.row and shift in event_slots and len(days) < among:
                raise InputError(
                    f"{method.name} needs {among} earlier {case.kind(shift)} without an event or "
                    f"a gap in the event's hours within {look_back} days, and there are "
                    f"{len(days)}; supply a longer history, or use auto"
                )
            if not len(days):
                continue
            dropped = (among - kept) * len(days) // among  # fewer, early in a back-test
            if selection == "trimmed":
                kw[index, places] = _trimmed(case.load_kw(days, slots), dropped // 2)
            else:
                order = np.argsort(case.load_kw(days, ranked_on).sum(axis=1), kind="stable")
                each = dropped // 2
                days = days[
                    order[dropped:] if selection == "high" else order[each:][: -each or None]
                ]
                kw[index, places] = known_mean(case.load_kw(days, slots), axis=0)
            if row == case.row and shift in event_slots:
                used.extend(days)
    return Prediction(kw, np.unique(used))


def _trimmed(load_kw: Floats, each_end: int) -> Floats:
    """Each slot's mean without its own highest and lowest values."""
    rank = np.arange(len(load_kw))[:, None]
    count = np.isfinite(load_kw).sum(axis=0)
    cut = np.minimum(each_end, (count - 1) // 2)
    inner = (rank >= cut) & (rank < count - cut)
    return known_mean(np.where(inner, np.sort(load_kw, axis=0), np.nan), axis=0)
