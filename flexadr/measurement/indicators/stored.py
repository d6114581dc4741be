"""Models that go to JSON and come back unchanged, so that a result can be computed again."""

from datetime import timedelta
from typing import Annotated

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, PlainValidator

from flexadr.core.timegrid import Floats
from flexadr.core.times import format_duration, parse_duration

DECIMALS = 6


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _to_array(values: object) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("must be a list of numbers and nulls") from None
    if array.ndim != 1:
        raise ValueError("must be a list of numbers and nulls")
    return np.where(np.abs(array) < 1e15, array, np.nan).round(DECIMALS)


def _to_list(array: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in array.tolist()]


# One value a step, to six decimals. What is missing is NaN in memory and null in JSON.
Values = Annotated[Floats, PlainValidator(_to_array), PlainSerializer(_to_list)]


def _to_duration(given: object) -> timedelta:
    return given if isinstance(given, timedelta) else parse_duration(str(given))


# Written as people type it: "90m", "1h".
Duration = Annotated[timedelta, BeforeValidator(_to_duration), PlainSerializer(format_duration)]
