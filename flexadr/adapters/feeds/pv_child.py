"""The process that `pv.py` starts: a job as JSON in, the kW of each step out."""

import json
import sys
from importlib import import_module
from typing import Any

import numpy as np

_POWER_PER_K = -0.004
_INVERTER_EFFICIENCY = 0.96


def output_kw(job: dict[str, Any]) -> list[float]:
    """Erbs's split of the irradiance, Hay and Davies's sky, Faiman's temperature, and PVWatts."""
    pandas, pvlib = import_module("pandas"), import_module("pvlib")
    times = pandas.to_datetime(job["middles_s"], unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(times, *job["place"])
    flat = pandas.Series(job["solar_w_m2"], times)
    split = pvlib.irradiance.erbs(flat, sun["zenith"], times)
    total_kw = np.zeros(len(times))
    for array in job["arrays"]:
        plane = pvlib.irradiance.get_total_irradiance(
            array["tilt_deg"],
            array["azimuth_deg"],
            sun["apparent_zenith"],
            sun["azimuth"],
            split["dni"],
            flat,
            split["dhi"],
            dni_extra=pvlib.irradiance.get_extra_radiation(times),
            model="haydavies",
        )["poa_global"].fillna(0.0)
        cell_c = pvlib.temperature.faiman(plane, np.array(job["outdoor_c"]))
        dc_kw = pvlib.pvsystem.pvwatts_dc(plane, cell_c, array["peak_kw"], _POWER_PER_K)
        ac_kw = dc_kw.to_numpy() * (1 - array["losses"]) * _INVERTER_EFFICIENCY
        total_kw += ac_kw.clip(0.0, array["inverter_kw"] or array["peak_kw"])
    return [float(each) for each in total_kw]


if __name__ == "__main__":
    json.dump(output_kw(json.load(sys.stdin)), sys.stdout)
