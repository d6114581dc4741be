"""Planning a site, and adding a kind of asset under the entry point group `flexadr.assets`."""

from flexadr.core.flexmap import FlexibilityMap
from flexadr.flexibility.assets.base import Asset, Contribution
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.plan import Plan
from flexadr.flexibility.planner import Planner
from flexadr.flexibility.problem import Problem, Rank, Wish
from flexadr.flexibility.requests import Requests
from flexadr.flexibility.site import Site
from flexadr.flexibility.solver.expression import Expression
from flexadr.flexibility.solver.program import PlanningError
from flexadr.flexibility.what_if import what_if_map
from flexadr.ven.site_file import SiteFile, load_forecast, load_site_file

__all__ = [
    "Asset",
    "Conditions",
    "Contribution",
    "Expression",
    "FlexibilityMap",
    "Forecast",
    "Plan",
    "Planner",
    "PlanningError",
    "Problem",
    "Rank",
    "Requests",
    "Site",
    "SiteFile",
    "Wish",
    "load_forecast",
    "load_site_file",
    "what_if_map",
]
