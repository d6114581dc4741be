"""The default method."""

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Ints
from flexadr.measurement.baselines.adjustment import adjust
from flexadr.measurement.baselines.averages import x_of_y
from flexadr.measurement.baselines.case import Case, Prediction
from flexadr.measurement.baselines.method import Method


def auto(case: Case, method: Method, rows: Ints, columns: Ints) -> Prediction:
    """The mean of up to ten like days, with the adjustment that back-tests better."""
    count = min(len(case.like_days(case.row, s, slots)) for s, _, slots in case.by_day(case.event))
    if count < 2:
        raise InputError(f"a baseline needs at least 2 earlier {case.kind()}; there are {count}")
    rule = Method(f"{min(count, 10)}-of-{min(count, 10)}", "best")
    return adjust(case, rule, rows, columns, x_of_y(case, rule, rows, columns))
