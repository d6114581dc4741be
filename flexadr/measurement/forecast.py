"""A site's own forecasts of its uncontrolled load and its PV."""

from flexadr.measurement.forecast_load import LoadModel, fit_load, forecast_load
from flexadr.measurement.forecast_pv import PvModel, fit_pv, forecast_pv

__all__ = ["LoadModel", "PvModel", "fit_load", "fit_pv", "forecast_load", "forecast_pv"]
