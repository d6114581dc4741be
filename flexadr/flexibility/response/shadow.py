"""Shadow prices for a congested feeder: an adder that rises where the sites' plans do not fit.

It needs no flexibility function, only the sum of the plans that answer each adder.
"""

from dataclasses import dataclass, replace

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.response.design import Aim

_FIRST_RAISE_SHARE = 0.02  # of the highest adder
_RAISE_SHARES = (0.005, 0.25)
_GROWTH = 1.6
_GIVING_WAY = 0.9  # an excess that has shrunk to this share is on its way down
_LEAST_SHARE_OF_RAISE = 0.3


@dataclass(frozen=True, slots=True)
class ShadowPrices:
    """`adder` is the one to publish. `best` gave the least excess so far, `best_excess_kw`.

    `most` is the highest adder in each step.
    """

    limit_kw: float
    most: tuple[float, ...]
    adder: tuple[float, ...]
    best: tuple[float, ...]
    last_excess_kw: tuple[float, ...]
    raise_by: float
    best_excess_kw: float | None = None
    rounds: int = 0

    @classmethod
    def starting(cls, limit_kw: float, most: Floats) -> "ShadowPrices":
        zeros, first_raise = (0.0,) * len(most), _FIRST_RAISE_SHARE * max(float(most.max()), 0.0)
        return cls(limit_kw, tuple(most.tolist()), zeros, zeros, zeros, first_raise)

    @classmethod
    def correcting(cls, aim: Aim, price: Floats, bounds: tuple[float, float]) -> "ShadowPrices":
        """From designed prices for a limit. The nominal price is the one to beat."""
        adder, limit_kw = (price - aim.nominal).round(6), float(np.nanmax(aim.limit_kw))
        least, most = np.zeros((2, len(adder)))
        least[aim.event], most[aim.event] = (each - aim.nominal[aim.event] for each in bounds)
        excess_kw = float(aim.baseline_kw.max()) - limit_kw
        return replace(
            cls.starting(limit_kw, most),
            adder=tuple(adder.tolist()),
            best=tuple(np.clip(0.0, least, most).tolist()),
            best_excess_kw=excess_kw if excess_kw > 0 else None,
        )

    @property
    def fits(self) -> bool:
        return self.best_excess_kw == 0

    def answered(self, planned_kw: Floats) -> "ShadowPrices":
        """After the plans for the present adder. A step that is NaN is left as it is.

        The adder stays the same once they fit, and once it is at its highest wherever they do not.
        """
        excess_kw = np.fmax(planned_kw - self.limit_kw, 0.0).round(6)
        worst_kw, seen = float(excess_kw.max()), self
        if self.best_excess_kw is None or worst_kw < self.best_excess_kw:
            seen = replace(self, best=self.adder, best_excess_kw=worst_kw)
        if not worst_kw:
            return replace(seen, last_excess_kw=tuple(excess_kw.tolist()))
        # Bolder while nothing gives way, and gentler once the excess turns up elsewhere.
        before_kw, raise_by = self.last_excess_kw[int(excess_kw.argmax())], self.raise_by
        if self.rounds and not before_kw:
            raise_by /= _GROWTH
        elif self.rounds and worst_kw > _GIVING_WAY * before_kw:
            raise_by *= _GROWTH
        gentlest, boldest = (share * max(*self.most, 0.0) for share in _RAISE_SHARES)
        raise_by = min(max(raise_by, gentlest), boldest)
        shares = (excess_kw > 0) * np.maximum(excess_kw / worst_kw, _LEAST_SHARE_OF_RAISE)
        adder = np.minimum((self.adder + raise_by * shares).round(6), self.most)
        return replace(
            seen,
            adder=tuple(adder.tolist()),
            last_excess_kw=tuple(excess_kw.tolist()),
            raise_by=raise_by,
            rounds=self.rounds + 1,
        )
