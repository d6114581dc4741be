"""The site file's [flexibility] table, and the estimator that it describes."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from flexadr.core.errors import InputError
from flexadr.flexibility.estimators.battery import battery_offers
from flexadr.flexibility.estimators.closed_forms import ClosedForms
from flexadr.flexibility.estimators.fuzzy import FuzzyEstimator
from flexadr.flexibility.estimators.history import LEAST_DAYS, HistoryEstimator
from flexadr.flexibility.estimators.hvac import hvac_offers
from flexadr.flexibility.estimators.situation import Estimator, Situation
from flexadr.flexibility.settings import Kelvin, Positive, Settings, Share, nearest_hint
from flexadr.measurement.calendar import Calendar

_CLOSED_FORMS = {"battery": battery_offers, "hvac": hvac_offers}
_KINDS_SEEN = {"battery": ["battery"], "hvac": ["zone"], "fuzzy": ["battery", "pv"]}
ESTIMATORS = ["what-if", *_CLOSED_FORMS, "fuzzy", "history"]


def _names(given: object) -> tuple[str, ...]:
    """From a name, a list, or names with commas between. Raises `ValueError`."""
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, list | tuple) or not listed:
        raise ValueError(f"must be one of {', '.join(ESTIMATORS)}")
    names = tuple(dict.fromkeys(str(each).strip().lower().replace("_", "-") for each in listed))
    for name in names:
        if name not in ESTIMATORS:
            raise ValueError(f"{name[:60]!r} is not known; {nearest_hint(name[:60], ESTIMATORS)}")
    if len(names) > 1 and not set(names) <= set(_CLOSED_FORMS):
        raise ValueError("can add up only battery and hvac; the others cover the whole site")
    return names


class EstimatorSettings(Settings):
    """An option of an estimator that is not chosen has no effect."""

    estimator: Annotated[tuple[str, ...], BeforeValidator(_names)] = ("what-if",)
    # In place of the discount that the site learns from its record of error.
    offered_share: Share | None = None
    # what-if
    margin_k: Kelvin = 0.0
    margin_soc: Annotated[Share, Field(le=0.5)] = 0.0
    # fuzzy
    rated_kw: Positive | None = None
    increase_rebound_share: Annotated[Share, Field(gt=0)] = 0.2
    decrease_rebound_share: Annotated[Share, Field(gt=0)] = 0.2
    # history
    like_days: Annotated[int, Field(ge=LEAST_DAYS, le=60)] = 10
    trim: Annotated[Share, Field(le=0.4)] = 0.0
    country: Annotated[str, Field(max_length=20)] | None = None

    @field_validator("country")
    @classmethod
    def _has_holidays(cls, country: str | None) -> str | None:
        Calendar(country).working(np.array([20000]))
        return country

    def with_estimator(self, names: str) -> "EstimatorSettings":
        """The same options with another estimator. Raises `InputError`."""
        try:
            return self.model_copy(update={"estimator": _names(names)})
        except ValueError as error:
            raise InputError(f"estimator {error}") from None

    def cautions(self, situation: Situation) -> list[str]:
        """What the chosen estimator cannot see, in words for the user."""
        estimator = build_estimator(self)
        if isinstance(estimator, HistoryEstimator):
            grid, zone = situation.plan.grid, situation.site.timezone
            like_kw = estimator.like_days_kw(grid, zone, situation.meter)
            lacking = (np.isfinite(like_kw).sum(0) < LEAST_DAYS).sum()
            note = f"the meter has under {LEAST_DAYS} earlier like days for {lacking} steps"
            return [f"{note}, which offer nothing"] if lacking else []
        if self.estimator == ("what-if",):
            return []
        kinds = {kind for name in self.estimator for kind in _KINDS_SEEN[name]}
        assets = situation.site.assets
        unseen = ", ".join(each.name for each in assets if each.flexible and each.kind not in kinds)
        return [f"this estimator leaves out {unseen}; what-if covers every asset"] if unseen else []


def build_estimator(settings: EstimatorSettings) -> Estimator:
    match settings.estimator:
        case ("what-if",):
            from flexadr.flexibility.estimators.what_if import WhatIfEstimator  # loads the solver

            return WhatIfEstimator(settings.margin_k, settings.margin_soc)
        case ("fuzzy",):
            return FuzzyEstimator(
                settings.increase_rebound_share, settings.decrease_rebound_share, settings.rated_kw
            )
        case ("history",):
            return HistoryEstimator(settings.like_days, settings.trim, settings.country)
        case names:
            return ClosedForms(tuple(_CLOSED_FORMS[name] for name in names))
