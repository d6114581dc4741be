"""The what-if map as an estimator: every asset, by the planner's own model."""

from dataclasses import dataclass

from flexadr.core.flexmap import FlexibilityMap
from flexadr.flexibility.estimators.situation import Situation
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.what_if import what_if_map


@dataclass(frozen=True, slots=True)
class WhatIfEstimator:
    """Offers leave the last `margin_k` of a comfort band and `margin_soc` of a charge band."""

    margin_k: float
    margin_soc: float

    def estimate(self, situation: Situation) -> FlexibilityMap:
        return what_if_map(
            Planner(situation.site),
            situation.forecast,
            situation.states,
            situation.requests,
            situation.plan,
            periods=situation.periods,
            margin_k=self.margin_k,
            margin_soc=self.margin_soc,
            progress=situation.progress,
        )
