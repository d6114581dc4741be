"""Tomorrow's activations, for least cost or CO2. PuLP and scipy load only on `allocate`."""

from flexadr.portfolio.day_ahead.allocation import Allocation, AllocationError, allocate
from flexadr.portfolio.day_ahead.check import violations
from flexadr.portfolio.day_ahead.goal import Goal

__all__ = ["Allocation", "AllocationError", "Goal", "allocate", "violations"]
