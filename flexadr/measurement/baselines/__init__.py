"""What a site would have drawn had there been no event."""

from flexadr.measurement.baselines.estimate import estimate_baseline
from flexadr.measurement.baselines.method import Method
from flexadr.measurement.baselines.result import BackTest, Baseline, Rise, Verdict, Window

__all__ = ["BackTest", "Baseline", "Method", "Rise", "Verdict", "Window", "estimate_baseline"]
