"""A flexibility function as JSON: what `flexadr response fit` prints and saves."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from datetime import timedelta
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats
from flexadr.core.validation import describe_invalid
from flexadr.flexibility.response.characteristics import characteristics
from flexadr.flexibility.response.function import FlexibilityFunction, Verdict

FORMAT, VERSION = "flexadr-response", 1
MAX_FUNCTION_BYTES = 10_000_000
_MAX_VALUES = 20_000
_MAX_SPAN_S = 60 * 86400

_Number = Annotated[float, Field(ge=-1e15, le=1e15)]
_Values = Annotated[list[_Number], Field(max_length=_MAX_VALUES)]
_Edge = Annotated[list[_Number | None], Field(max_length=_MAX_VALUES)]

STATEMENTS = {
    Verdict.RESPONDS: "The load responds to the price.",
    Verdict.NO_RESPONSE: "The data shows no response to the price; the band says how large a "
    "response it could have missed.",
    Verdict.UNIDENTIFIED: "No response can be identified: the price is constant, or follows the "
    "calendar and the weather on nearly all days. Vary it from day to day.",
    Verdict.CONTRARY: "The load rises with the price, which is no response to it: probably the "
    "price follows the load, or both follow something that is not in the data.",
}


class _Curve(BaseModel):
    """Keys that are worked out from these, such as the characteristics, are not read."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    verdict: Verdict
    step_response: Annotated[_Values, Field(min_length=1)]
    step_response_low: _Edge
    step_response_high: _Edge
    anticipation: _Values
    anticipation_low: _Edge
    anticipation_high: _Edge
    usual_kw: Annotated[list[_Number], Field(min_length=24, max_length=24)]

    @model_validator(mode="after")
    def _bands_fit(self) -> Self:
        for name in ("step_response", "anticipation"):
            if len({len(getattr(self, name + edge)) for edge in ("", "_low", "_high")}) > 1:
                raise ValueError(f"{name} and its band must be equally long")
        return self

    def function(self, step: timedelta, price_swing: float, *more: Any) -> FlexibilityFunction:
        step_h = step.total_seconds() / 3600
        change_kw, low_kw, high_kw = (
            np.array([*before, *after], np.float64) / step_h
            for before, after in (
                (self.anticipation, self.step_response),
                (self.anticipation_low, self.step_response_low),
                (self.anticipation_high, self.step_response_high),
            )
        )
        lead, usual_kw = len(self.anticipation), np.array(self.usual_kw)
        return FlexibilityFunction(
            step, lead, change_kw, low_kw, high_kw, self.verdict, usual_kw, price_swing, more
        )


class _CurveAt(_Curve):
    outdoor_c: _Number


class _Saved(_Curve):
    step_s: int = Field(ge=60, le=86400)
    price_swing: float = Field(ge=0, le=1e15)
    by_temperature: list[_CurveAt] = Field([], max_length=20)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        shape = (len(self.anticipation), len(self.step_response))
        if sum(shape) * self.step_s > _MAX_SPAN_S:
            raise ValueError(f"a function spans {_MAX_SPAN_S // 86400} days at most")
        others = self.by_temperature
        if any((len(each.anticipation), len(each.step_response)) != shape for each in others):
            raise ValueError("each function in by_temperature must be as long as the main one")
        if (np.diff([each.outdoor_c for each in others]) <= 0).any():
            raise ValueError("by_temperature must go from cold to warm")
        return self


def to_record(function: FlexibilityFunction) -> dict[str, Any]:
    """Responses are in kWh per step for a price rise of 1."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "step_s": round(function.step.total_seconds()),
        "price_swing": function.price_swing,
        **_curve(function),
        "by_temperature": [
            {"outdoor_c": at_c, **_curve(each)} for at_c, each in function.by_outdoor_c
        ],
    }


def from_record(record: object) -> FlexibilityFunction:
    """Raises `InputError` for anything else, and for a newer version."""
    if not isinstance(record, Mapping) or record.get("format") != FORMAT:
        raise InputError("it is not a flexibility function; save one with `flexadr response fit`")
    if (version := record.get("version")) != VERSION:
        cure = "upgrade flexadr" if type(version) is int and version > VERSION else "fit it again"
        raise InputError(f"this flexadr reads flexibility functions of version {VERSION}; {cure}")
    try:
        saved = _Saved.model_validate(record)
    except ValidationError as error:
        raise InputError(f"{describe_invalid(error)}; fit it again") from None
    step, swing = timedelta(seconds=saved.step_s), saved.price_swing
    others = ((each.outdoor_c, each.function(step, swing)) for each in saved.by_temperature)
    return saved.function(step, swing, *others)


def to_json(function: FlexibilityFunction) -> str:
    return json.dumps(to_record(function), indent=1) + "\n"


def from_json(text: str) -> FlexibilityFunction:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(
            "it is not valid JSON; save it again with `flexadr response fit`"
        ) from None
    return from_record(record)


def _curve(function: FlexibilityFunction) -> dict[str, Any]:
    record = {
        "verdict": function.verdict.value,
        "responds": function.verdict is Verdict.RESPONDS,
        "statement": STATEMENTS[function.verdict],
        **asdict(characteristics(function)),
    }
    edges = {"": function.change_kw, "_low": function.low_kw, "_high": function.high_kw}
    parts = {"step_response": slice(function.lead, None), "anticipation": slice(function.lead)}
    for name, part in parts.items():
        record |= {name + key: _listed(kw[part] * function.step_h) for key, kw in edges.items()}
    return record | {"usual_kw": _listed(function.usual_kw)}


def _listed(values: Floats) -> list[float | None]:
    return [float(f"{each:z.6g}") if math.isfinite(each) else None for each in values.tolist()]
