"""The same-day adjustment, which ties a baseline to the load just before the cut-off."""

from dataclasses import replace

import numpy as np

from flexadr.core.timegrid import Floats, Ints
from flexadr.measurement.baselines.case import Case, Prediction
from flexadr.measurement.baselines.method import Method
from flexadr.measurement.daytable import known_mean, ratio


def adjust(case: Case, method: Method, rows: Ints, columns: Ints, raw: Prediction) -> Prediction:
    """`columns` is sorted and holds the reference window and the event."""
    reference = case.reference(method.reference_window)
    actual = case.load_kw(rows, reference)
    expected = raw.kw[:, np.searchsorted(columns, reference)]
    both = np.isfinite(actual + expected)
    actual_kw = known_mean(np.where(both, actual, np.nan))[:, None]
    expected_kw = known_mean(np.where(both, expected, np.nan))[:, None]
    cap = np.inf if method.cap is None else method.cap

    room_kw = np.inf if method.cap is None else cap * np.abs(expected_kw)
    shift_kw = np.nan_to_num(np.clip(actual_kw - expected_kw, -room_kw, room_kw))
    factor = np.clip(ratio(actual_kw, expected_kw), 1 - cap, 1 + cap)
    scalable = (actual_kw >= 0) & (expected_kw > 0)  # a ratio of net exports means nothing
    choices = {
        "additive": raw.kw + shift_kw,
        "scaled": np.where(scalable, raw.kw * factor, raw.kw + shift_kw),
    }
    chosen = method.adjustment or "scaled"
    if chosen == "best":
        chosen = _better(case, rows, columns, choices)

    if not both[-1].any():
        chosen_for_event, note = "none", "not adjusted: the reference window has no usable load"
    elif chosen == "scaled" and scalable[-1, 0]:
        chosen_for_event, note = chosen, f"scaled by {factor[-1, 0]:.3f}"
    else:
        chosen_for_event, note = "additive", f"shifted by {shift_kw[-1, 0]:+,.2f} kW"
    described = str(replace(method, adjustment=chosen_for_event))
    return Prediction(choices[chosen], raw.rows_used, described, (*raw.notes, note))


def _better(case: Case, rows: Ints, columns: Ints, choices: dict[str, Floats]) -> str:
    actual = case.load_kw(rows[:-1], case.event)
    places = np.searchsorted(columns, case.event)
    return min(choices, key=lambda name: np.nansum((choices[name][:-1, places] - actual) ** 2))
