"""Reading meter, price and weather files, and estimating baselines."""

from flexadr.adapters.files import ReadOptions, TimeTable, read_table
from flexadr.measurement.baselines import Baseline, Method, Verdict, estimate_baseline

__all__ = [
    "Baseline",
    "Method",
    "ReadOptions",
    "TimeTable",
    "Verdict",
    "estimate_baseline",
    "read_table",
]
