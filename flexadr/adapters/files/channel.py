"""What every format hands to the gridding: values with their instants."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Literal

import numpy as np

from flexadr.adapters.files.job import Job, quoted
from flexadr.adapters.files.meaning import EXACT, Meaning
from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, Ints

Form = Literal["mean", "amount", "register"]


@dataclass(slots=True, eq=False)
class Channel:
    """One column, register or series. Channels of one quantity are added up.

    seconds: UTC seconds since 1970, in any order, perhaps with duplicates.
    values: in inside units, times hours unless `form` is "mean"; NaN where blank.
    durations_s: each value's length, if the file gives it.
    """

    quantity: str
    name: str
    seconds: Ints
    values: Floats
    form: Form = "mean"
    durations_s: Ints | None = None
    ends: bool = False


@dataclass(slots=True)
class Contents:
    channels: list[Channel] = field(default_factory=list)
    zone: tzinfo = UTC
    currency: str = ""


def is_register(channel: Channel, meaning: Meaning, job: Job) -> bool:
    """Whether energy values are a running total. Raises InputError if that cannot be told."""
    if job.options.values:
        return job.options.values == "cumulative"
    values = _in_time_order(channel)
    changes = np.diff(values[values != 0])  # loggers write 0 when they miss a reading
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if falls > rises / 4:
        return False
    if meaning.register and falls <= 1 + rises // 100:
        return True
    if not rises or (values == 0).mean() > 0.5:
        return False
    typical_rise = float(np.median(changes[changes > 0]))
    level = float(np.median(values)) / typical_rise
    uneven = float(changes[changes > 0].std()) > 1e-6 * typical_rise
    if falls <= rises // 200 and (level > 200 or (rises >= 24 and uneven)):
        return rises > 1 or meaning.certainty < EXACT
    if meaning.certainty == EXACT or not (
        meaning.register or rises >= 12 * (falls + 1) or (level > 20 and not falls and rises > 2)
    ):
        return False
    raise InputError(
        f"the values of {quoted(channel.name)} nearly always rise, so they may be a running "
        "total; say which with --values cumulative or --values interval"
    )


def never_falls(channel: Channel) -> bool:
    return bool((np.diff(_in_time_order(channel)) >= 0).all())


def _in_time_order(channel: Channel) -> Floats:
    values = channel.values[np.argsort(channel.seconds, kind="stable")]
    return values[np.isfinite(values)]
