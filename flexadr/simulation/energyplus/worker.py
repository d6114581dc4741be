"""The process in which EnergyPlus runs. It waits for orders between quarter hours.

EnergyPlus cannot save its state, but a fork of its process is an exact copy. So a what-if costs
only the hours that it covers. This file is run as a script, and imports nothing of flexadr.
"""

import json
import math
import os
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

_PLANT = ("Cooling", "Heating", "Fans", "Pumps", "HeatRejection", "Humidifier", "HeatRecovery")
_WEATHER = (
    "Site Outdoor Air Drybulb Temperature",
    "Site Outdoor Air Dewpoint Temperature",
    "Site Diffuse Solar Radiation Rate per Area",
    "Site Direct Solar Radiation Rate per Area",
    "Site Solar Altitude Angle",
)
_OF_ZONES = (
    "Zone Air Temperature",
    "Zone People Occupant Count",
    "Zone Thermostat Cooling Setpoint Temperature",
    "Zone Thermostat Heating Setpoint Temperature",
)
_RUN_PERIOD = 3  # of the kinds of simulation; the others are for sizing
_KW_PER_JOULE = 4 / 3.6e6  # in a quarter of an hour
_LEAST_GAP_K = 0.01  # a heating setpoint above the cooling one is fatal
_MOST_DESCRIPTORS = 256


class Worker:
    """Orders are `["run", quarters, setpoints]`, `["branch"]`, `["return"]` and `["twin"]`."""

    def __init__(self, job: dict[str, Any]) -> None:
        from pyenergyplus.api import EnergyPlusAPI

        self._job, self._zones = job, job["zones"]
        self._line, self._spare = (Connection(each) for each in job["lines"])
        self._api = EnergyPlusAPI()
        self._state, self._data = self._api.state_manager.new_state(), self._api.exchange
        self._started, self._due = False, 0
        self._steps: list[list[float]] = []
        self._quarters: list[list[float]] = []
        self._highest_heating_c = [-math.inf] * len(self._zones)

    def run(self) -> int:
        for name, key in self._variables():
            self._data.request_variable(self._state, name, key)
        runtime, job = self._api.runtime, self._job
        runtime.set_console_output_status(self._state, False)
        runtime.callback_end_zone_timestep_after_zone_reporting(self._state, self._after_step)
        arguments = ["-d", job["folder"], "-w", job["weather"], job["model"]]
        return int(runtime.run_energyplus(self._state, arguments))

    def _variables(self) -> list[tuple[str, str]]:
        weather = [(name, "Environment") for name in _WEATHER]
        return weather + [(name, zone) for name in _OF_ZONES for zone in self._zones]

    def _after_step(self, state: object) -> None:
        if self._data.warmup_flag(state) or self._data.kind_of_sim(state) != _RUN_PERIOD:
            return
        try:
            if not self._started:
                self._start()
            self._steps.append(self._read())
            if len(self._steps) == self._steps_a_quarter:
                self._quarters.append(self._quarter())
                self._due -= 1
                if self._due <= 0:
                    self._send(self._quarters)
                    self._quarters = []
                    self._obey()
        except BaseException as error:  # ctypes would swallow it, and the run would go on
            if not isinstance(error, EOFError | OSError):
                sys.excepthook(type(error), error, error.__traceback__)
            os._exit(1)

    def _start(self) -> None:
        data, state, self._started = self._data, self._state, True
        self._handles = [data.get_variable_handle(state, *each) for each in self._variables()]
        # Net of generation. Electricity:Facility is the first meter, for which there is no handle.
        self._meter = data.get_meter_handle(state, "ElectricityNet:Facility")
        plant = (data.get_meter_handle(state, f"{use}:Electricity") for use in _PLANT)
        self._plant = [handle for handle in plant if handle >= 0]
        self._actuators = [
            [
                data.get_actuator_handle(state, "Zone Temperature Control", kind, zone)
                for kind in ("Cooling Setpoint", "Heating Setpoint")
            ]
            for zone in self._zones
        ]
        self._steps_a_quarter = data.num_time_steps_in_hour(state) // 4
        sizes = ("Zone Floor Area", "Zone Multiplier", "Zone List Multiplier")
        self._send(
            {
                "areas_m2": [
                    math.prod(self._fact(each, zone) for each in sizes) for zone in self._zones
                ],
                "summer_time": bool(data.daylight_savings_time_indicator(state)),
                "has_plant": self._meter >= 0 and bool(self._plant),
            }
        )

    def _fact(self, name: str, zone: str) -> float:
        handle = self._data.get_internal_variable_handle(self._state, name, zone)
        return self._data.get_internal_variable_value(self._state, handle) if handle >= 0 else 1.0

    def _read(self) -> list[float]:
        data, state = self._data, self._state
        outdoor_c, dew_point_c, diffuse, direct, altitude, *of_zones = (
            data.get_variable_value(state, each) if each >= 0 else 0.0 for each in self._handles
        )
        meter_j = data.get_meter_value(state, self._meter) if self._meter >= 0 else 0.0
        plant_j = sum(data.get_meter_value(state, each) for each in self._plant)
        solar_w_m2 = diffuse + direct * max(0.0, math.sin(math.radians(altitude)))
        heating_c = of_zones[-len(self._zones) :]
        self._highest_heating_c = list(map(max, self._highest_heating_c, heating_c))
        return [meter_j, plant_j, outdoor_c, dew_point_c, solar_w_m2, *of_zones]

    def _quarter(self) -> list[float]:
        """Mean powers and weather; the zones as they are at its end."""
        steps, self._steps = self._steps, []
        sums = [sum(step[column] for step in steps) for column in range(5)]
        powers_kw = [joules * _KW_PER_JOULE for joules in sums[:2]]
        return [*powers_kw, *(each / len(steps) for each in sums[2:]), *steps[-1][5:]]

    def _obey(self) -> None:
        while True:
            order, *details = json.loads(self._line.recv_bytes())
            if order == "run":
                self._due, setpoints_c = details
                self._set(setpoints_c)
                return
            if order == "return":
                os._exit(0)
            child = self._fork()
            if order == "twin":
                if not child:
                    self._line, self._spare = self._spare, self._line
                self._spare.close()
            elif child and os.waitpid(child, 0)[1]:  # a branch has the line until it returns
                os._exit(1)
            elif child:
                self._send("returned")

    def _set(self, setpoints_c: list[float | None]) -> None:
        """As on a real thermostat, a cooling setpoint pushes the heating one down ahead of it."""
        for actuators, cooling_c, highest_c in zip(
            self._actuators, setpoints_c, self._highest_heating_c, strict=True
        ):
            heating_c = None
            if cooling_c is not None and cooling_c - _LEAST_GAP_K < highest_c:
                heating_c = cooling_c - _LEAST_GAP_K
            for actuator, value in zip(actuators, (cooling_c, heating_c), strict=True):
                if value is None:
                    self._data.reset_actuator(self._state, actuator)
                else:
                    self._data.set_actuator_value(self._state, actuator, value)

    def _fork(self) -> int:
        """The child gets its own place in the weather file, which a fork would share."""
        weather, places = Path(self._job["weather"]).stat(), {}
        for descriptor in range(_MOST_DESCRIPTORS):
            with suppress(OSError):
                if os.path.samestat(os.fstat(descriptor), weather):
                    places[descriptor] = os.lseek(descriptor, 0, os.SEEK_CUR)
        child = os.fork()
        if not child:
            for descriptor, place in places.items():
                own = os.open(self._job["weather"], os.O_RDONLY)
                os.lseek(own, place, os.SEEK_SET)
                os.dup2(own, descriptor)
                os.close(own)
        return child

    def _send(self, message: object) -> None:
        self._line.send_bytes(json.dumps(message).encode())


if __name__ == "__main__":
    sys.exit(Worker(json.loads(Path(sys.argv[1]).read_bytes())).run())
