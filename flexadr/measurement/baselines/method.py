"""The name and settings of a baseline method: the rule that the parties agree on."""

import re
from dataclasses import dataclass
from datetime import timedelta

from flexadr.core.errors import InputError
from flexadr.core.times import DAY, HOUR, format_duration

MAX_DAYS = 60
ADJUSTMENTS = ("none", "additive", "scaled", "best")
_UNADJUSTED = ("auto", "meter-before", "meter-before-after", "regression", "nomination")
_NAMES = (*_UNADJUSTED, "towt", "control")
_SHORT_NAMES = {
    "high": "high-5-of-10",
    "middle": "middle-8-of-10",
    "trimmed": "trimmed-8-of-10",
    "meter-before-and-after": "meter-before-after",
    "control-group": "control",
}
_X_OF_Y = re.compile(r"(?:(high|middle|trimmed)-)?([0-9]{1,4})-of-([0-9]{1,4})")


@dataclass(frozen=True, slots=True)
class Method:
    """A baseline rule. Raises `InputError` for a name or setting that makes no sense.

    `name` is auto, 10-of-10, high-5-of-10, middle-8-of-10, trimmed-8-of-10 (or other numbers),
    meter-before, meter-before-after, regression, towt, control or nomination.

    `adjustment` (none, additive, scaled, or best: whichever of the two back-tests better) ties
    X-of-Y, towt or control to the load in the `window` that ends at the cut-off; left out, it is
    scaled for X-of-Y and none otherwise. `cap` limits it to that share of the baseline; None
    lifts the limit. Left out, `window` is 3 h, and 1 h for the meter-before methods.
    """

    name: str = "auto"
    adjustment: str | None = None
    cap: float | None = 0.2
    window: timedelta | None = None

    def __post_init__(self) -> None:
        name = re.sub(r"[\s_]+", "-", self.name.strip().lower())
        object.__setattr__(self, "name", _SHORT_NAMES.get(name, name))
        if self.name not in _NAMES:
            self.x_of_y()
        usual = "none" if self.name in _NAMES else "scaled"
        object.__setattr__(self, "adjustment", (self.adjustment or usual).strip().lower())
        if self.adjustment not in ADJUSTMENTS:
            raise InputError(
                f"unknown adjustment {self.adjustment!r}; use one of {', '.join(ADJUSTMENTS)}"
            )
        if self.name in _UNADJUSTED and self.adjustment != "none":
            raise InputError(f"{self.name} takes no adjustment; X-of-Y, towt and control do")
        if self.cap is not None and not 0 <= self.cap <= 1:
            raise InputError(f"the cap is a share from 0 to 1, such as 0.2, not {self.cap:g}")
        if not timedelta(0) < self.reference_window <= DAY:
            raise InputError("the reference window must be longer than 0 and at most 1d")

    @property
    def reference_window(self) -> timedelta:
        if self.window is not None:
            return self.window
        return HOUR if self.name.startswith("meter-") else 3 * HOUR

    def x_of_y(self) -> tuple[str, int, int]:
        """Which days an X-of-Y method keeps (high, middle or trimmed), then X and Y."""
        match = _X_OF_Y.fullmatch(self.name)
        if match is None:
            raise InputError(
                f"unknown baseline method {self.name!r}; use 10-of-10, high-5-of-10, "
                f"middle-8-of-10, trimmed-8-of-10 (or other numbers), {', '.join(_NAMES)}"
            )
        kept, among = int(match[2]), int(match[3])
        if not 1 <= kept <= among <= MAX_DAYS:
            raise InputError(f"{self.name}: X-of-Y needs 1 <= X <= Y <= {MAX_DAYS}")
        if match[1] is None and kept < among:
            raise InputError(f"say which days {self.name} keeps: high-, middle- or trimmed-")
        if match[1] in ("middle", "trimmed") and (among - kept) % 2:
            raise InputError(f"{self.name} drops as many high as low days, so Y - X must be even")
        return match[1] or "high", kept, among

    def __str__(self) -> str:
        window = format_duration(self.reference_window)
        if self.name.startswith("meter-"):
            return f"{self.name} over {window}"
        if self.adjustment == "none":
            return self.name
        cap = "uncapped" if self.cap is None else f"capped at {self.cap * 100:g} %"
        return f"{self.name}, {self.adjustment} adjustment over {window}, {cap}"
