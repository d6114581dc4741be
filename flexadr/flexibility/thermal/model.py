"""A zone as one or two heat stores, in continuous time, so that it serves at any step.

    C   dT/dt  = UA  (T_out - T)  + H (T_m - T) + A   solar + (1 - s) heat + gain
    C_m dT_m/dt = UA_m (T_out - T_m) + H (T - T_m) + A_m solar +      s  heat

`heat` is heat delivered, not electricity; negative is cooling. A model of one node has no T_m.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from datetime import datetime

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import EPOCH, HOUR

FORMAT, VERSION = "flexadr-thermal-model", 1
MAX_MODEL_BYTES = 100_000
MAX_HARMONICS = 12
PHYSICAL = (
    "capacity_kwh_per_k",
    "mass_capacity_kwh_per_k",
    "loss_kw_per_k",
    "mass_loss_kw_per_k",
    "coupling_kw_per_k",
    "solar_m2",
    "mass_solar_m2",
    "heat_to_mass",
)
_LARGEST = 1e12
_SMALLEST_CAPACITY = 1e-12
_SIGNED = ("gain_kw", "daily_gain_kw", "reading_offset_h")
_UNSCALED = ("heat_to_mass", "reading_offset_h", "disturbance_h", "observer", "needs_scale")


@dataclass(frozen=True, slots=True)
class ZoneState:
    """`mass_c` None means "as warm as the air". `disturbance_kw` is heat that the model misses."""

    temperature_c: float
    mass_c: float | None = None
    disturbance_kw: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class DiscreteModel:
    """One step, exact for inputs that are constant within it. Node 0 is the air, node 1 the mass.

    next = transition @ nodes + outdoor * outdoor_c + solar * solar_w_m2 + heat * heat_kw
           + gain * ThermalModel.gains_kw(...)
    """

    transition: Floats
    outdoor: Floats
    solar: Floats
    heat: Floats
    gain: Floats


@dataclass(frozen=True, slots=True)
class ObserverTuning:
    """How fast each state drifts from the model, in K (of the air) per square root of an hour."""

    air_k: float = 0.1
    mass_k: float = 0.03
    disturbance_k: float = 0.03
    sensor_k: float = 0.1


@dataclass(frozen=True, slots=True)
class ThermalModel:
    """Raises `InputError` for parameters that no building can have.

    `daily_gain_kw` holds cosine and sine amplitudes, in pairs, for one, two... cycles per UTC day.
    An observed disturbance fades with the time constant `disturbance_h`. `needs_scale` marks a
    model whose heat is in unknown units: it predicts, but cannot plan until it is `scaled`.
    `reading_offset_h` is how long after its stamp a file's indoor reading holds (half a step, if
    it is a mean; negative for a slow sensor). Only predicting a file uses it.
    """

    capacity_kwh_per_k: float
    loss_kw_per_k: float
    solar_m2: float = 0.0
    gain_kw: float = 0.0
    mass_capacity_kwh_per_k: float = 0.0
    coupling_kw_per_k: float = 0.0
    mass_loss_kw_per_k: float = 0.0
    mass_solar_m2: float = 0.0
    heat_to_mass: float = 0.0
    daily_gain_kw: tuple[float, ...] = ()
    disturbance_h: float = 12.0
    observer: ObserverTuning = ObserverTuning()
    needs_scale: bool = False
    reading_offset_h: float = 0.0

    def __post_init__(self) -> None:
        numbers = {**asdict(self), **asdict(self.observer)}
        del numbers["observer"], numbers["needs_scale"]
        for name, given in numbers.items():
            lowest = -_LARGEST if name in _SIGNED else 0.0
            for value in given if name == "daily_gain_kw" else (given,):
                if type(value) is bool or not isinstance(value, int | float):
                    raise InputError(f"{name} must be a number")
                if not lowest <= value <= _LARGEST:
                    raise InputError(f"{name} must lie between {lowest:g} and {_LARGEST:g}")
        mass = (self.coupling_kw_per_k, self.mass_loss_kw_per_k, self.mass_solar_m2)
        rules = {
            "capacity_kwh_per_k, disturbance_h and sensor_k must be above 0": min(
                self.capacity_kwh_per_k, self.disturbance_h, self.observer.sensor_k
            )
            >= _SMALLEST_CAPACITY,
            "heat_to_mass is a share, at most 1": self.heat_to_mass <= 1,
            "a second node needs mass_capacity_kwh_per_k and coupling_kw_per_k above 0": (
                min(self.mass_capacity_kwh_per_k, self.coupling_kw_per_k) >= _SMALLEST_CAPACITY
                or not any((self.mass_capacity_kwh_per_k, *mass, self.heat_to_mass))
            ),
            f"daily_gain_kw must hold at most {MAX_HARMONICS} pairs of numbers": (
                len(self.daily_gain_kw) in range(0, 2 * MAX_HARMONICS + 1, 2)
            ),
            "needs_scale must be true or false": isinstance(self.needs_scale, bool),
        }
        for rule, kept in rules.items():
            if not kept:
                raise InputError(rule)

    @classmethod
    def from_rc(
        cls,
        resistance_k_per_kw: float,
        capacity_kwh_per_k: float,
        *,
        mass_resistance_k_per_kw: float | None = None,
        mass_capacity_kwh_per_k: float | None = None,
        solar_m2: float = 0.0,
        gain_kw: float = 0.0,
    ) -> "ThermalModel":
        """R lies between air and outdoors; the mass, if given, hangs on the air by its own R."""
        if not (resistance_k_per_kw > 0 and (mass_resistance_k_per_kw or 1) > 0):
            raise InputError("a thermal resistance must be above 0")
        return cls(
            capacity_kwh_per_k,
            1 / resistance_k_per_kw,
            solar_m2,
            gain_kw,
            mass_capacity_kwh_per_k or 0.0,
            1 / mass_resistance_k_per_kw if mass_resistance_k_per_kw else 0.0,
        )

    @classmethod
    def cautious(cls, rated_heat_kw: float) -> "ThermalModel":
        """For a zone with no history: light and leaky for its plant, so that it offers little.

        The plant is taken to hold 35 K against the outdoors, and to move the air 3.5 K an hour.
        """
        if not rated_heat_kw > 0:
            raise InputError("a zone without a model needs a rated heat above 0")
        loss_kw_per_k = rated_heat_kw / 35
        # The disturbance stands in for all that is not known, so it is quick to learn and lasts.
        tuning = ObserverTuning(disturbance_k=0.2)
        return cls(10 * loss_kw_per_k, loss_kw_per_k, disturbance_h=96.0, observer=tuning)

    @property
    def nodes(self) -> int:
        return 2 if self.mass_capacity_kwh_per_k else 1

    @property
    def total_loss_kw_per_k(self) -> float:
        """The heat that holds the air 1 K above the outdoors for good."""
        through_mass = self.coupling_kw_per_k * self.mass_loss_kw_per_k
        return self.loss_kw_per_k + (
            through_mass and through_mass / (self.coupling_kw_per_k + self.mass_loss_kw_per_k)
        )

    def discretise(self, step_h: float) -> DiscreteModel:
        """The matrix exponential, which is stable at any step."""
        nodes = self.nodes
        transition, inputs = exact_steps(np.array([self.physical()]), step_h)
        return DiscreteModel(transition[0, :nodes, :nodes], *inputs[0, :nodes].T)

    def physical(self) -> list[float]:
        """The values of `PHYSICAL`."""
        return [float(getattr(self, name)) for name in PHYSICAL]

    def gains_kw(self, grid: TimeGrid, disturbance_kw: float = 0.0) -> Floats:
        """Per step, the constant and daily gains, and a disturbance that fades from the start."""
        fading = np.exp(-np.arange(grid.count) * grid.step_h / self.disturbance_h)
        daily = daily_waves(grid, len(self.daily_gain_kw) // 2) @ np.array(self.daily_gain_kw)
        return np.asarray(self.gain_kw + daily + disturbance_kw * fading)

    def gain_at_kw(self, moment: datetime) -> float:
        """The constant and daily gains at one instant."""
        angle, daily = math.tau * (moment.timestamp() / 86400 % 1), self.daily_gain_kw
        return self.gain_kw + sum(
            daily[2 * cycles - 2] * math.cos(cycles * angle)
            + daily[2 * cycles - 1] * math.sin(cycles * angle)
            for cycles in range(1, len(daily) // 2 + 1)
        )

    def drift_k(
        self, grid: TimeGrid, outdoor_c: Floats, solar_w_m2: Floats, disturbance_kw: float = 0.0
    ) -> Floats:
        """All but the plant, a row per step: next = transition @ nodes + heat * heat_kw + row."""
        step = self.discretise(grid.step_h)
        inputs = np.column_stack((outdoor_c, solar_w_m2, self.gains_kw(grid, disturbance_kw)))
        return np.asarray(inputs @ np.array([step.outdoor, step.solar, step.gain]))

    def start_c(self, state: ZoneState) -> Floats:
        """The temperature of each node."""
        mass_c = state.temperature_c if state.mass_c is None else state.mass_c
        return np.array([state.temperature_c, mass_c][: self.nodes], dtype=np.float64)

    def simulate(
        self,
        grid: TimeGrid,
        state: ZoneState,
        outdoor_c: Floats,
        solar_w_m2: Floats,
        heat_kw: Floats,
    ) -> Floats:
        """Running free: each node's temperature at the end of each step, a row per step."""
        step = self.discretise(grid.step_h)
        path = self.drift_k(grid, outdoor_c, solar_w_m2, state.disturbance_kw)
        path += np.outer(heat_kw, step.heat)
        nodes_c = self.start_c(state)
        for row in path:
            row += step.transition @ nodes_c
            nodes_c = row
        return path

    def scaled(self, kw_per_unit: float) -> "ThermalModel":
        """The same behaviour in kW, given how many kW of heat one unit of the proxy stands for."""
        if not 0 < kw_per_unit < math.inf:
            raise InputError("the scale of a thermal model, in kW per unit, must be above 0")
        sized = {
            field.name: getattr(self, field.name) * kw_per_unit
            for field in fields(self)
            if field.name not in (*_UNSCALED, "daily_gain_kw")
        }
        daily = tuple(kw_per_unit * amplitude for amplitude in self.daily_gain_kw)
        return replace(self, **sized, daily_gain_kw=daily, needs_scale=False)

    def for_planning(self, kw_per_unit: float | None = None) -> "ThermalModel":
        """The model in kW; `InputError` if it was fitted on a proxy and no scale is given."""
        if self.needs_scale and kw_per_unit is None:
            raise InputError(
                "this thermal model was fitted on heat_proxy, so it cannot plan in kW; give its "
                "scale (kW of heat per unit of the proxy), or fit it on heat_kw"
            )
        if not self.needs_scale and kw_per_unit is not None:
            raise InputError("this thermal model is in kW already; leave its scale out")
        return self if kw_per_unit is None else self.scaled(kw_per_unit)

    def to_record(self) -> dict[str, object]:
        """A versioned record that JSON can hold."""
        values = {**asdict(self), "daily_gain_kw": list(self.daily_gain_kw)}
        return {"format": FORMAT, "version": VERSION, **values}

    @classmethod
    def from_record(cls, record: object) -> "ThermalModel":
        """Reads `to_record`; notes under the key `fit` are ignored."""
        if not isinstance(record, Mapping) or record.get("format") != FORMAT:
            raise InputError("not a thermal model; make one with `flexadr thermal fit`")
        check_version(record, VERSION, "thermal model")
        values = {key: record[key] for key in record if key not in ("format", "version", "fit")}
        if unknown := sorted(set(values) - {field.name for field in fields(cls)}):
            raise InputError(f"{unknown[0][:60]!r} is not a key of a thermal model")
        for name in ("capacity_kwh_per_k", "loss_kw_per_k"):
            if name not in values:
                raise InputError(f"{name} is missing from the thermal model")
        try:
            values["observer"] = ObserverTuning(**values.get("observer", {}))
            values["daily_gain_kw"] = tuple(values.get("daily_gain_kw", ()))
        except TypeError:
            raise InputError("observer or daily_gain_kw is malformed; fit the model anew") from None
        return cls(**values)

    def to_json(self) -> str:
        return json.dumps(self.to_record(), indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> "ThermalModel":
        """Raises `InputError`; the caller adds the file's name."""
        if len(text) > MAX_MODEL_BYTES:
            raise InputError(f"not a thermal model, which is under {MAX_MODEL_BYTES} bytes")
        try:
            record = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
        except json.JSONDecodeError as error:
            raise InputError(
                f"not a thermal model: its JSON breaks at line {error.lineno} ({error.msg}); "
                "mend that, or make one with `flexadr thermal fit`"
            ) from None
        except (ValueError, RecursionError):
            raise InputError(
                "not a thermal model, which is JSON; make one with `flexadr thermal fit`"
            ) from None
        return cls.from_record(record)


def exact_steps(physical: Floats, step_h: float) -> tuple[Floats, Floats]:
    """For each row of `PHYSICAL` values, the transition (2 x 2) and the response (2 x 4) to
    outdoor, solar, heat and gain. It goes by the modes of the symmetric form."""
    capacity, mass_capacity, loss, mass_loss, coupling, solar, mass_solar, to_mass = physical.T
    root = np.sqrt(np.column_stack((capacity, np.where(mass_capacity > 0, mass_capacity, 1.0))))
    conductance = np.array([[loss + coupling, -coupling], [-coupling, mass_loss + coupling]])
    rates, modes = np.linalg.eigh(conductance.T / root[:, :, None] / root[:, None, :])
    rates = np.maximum(rates, 1e-15)[:, None, :]
    to_nodes = modes / root[:, :, None]
    transition = (to_nodes * np.exp(-rates * step_h)) @ (modes * root[:, :, None]).mT
    per_kw = (to_nodes * (-np.expm1(-rates * step_h) / rates)) @ to_nodes.mT
    one = np.ones_like(loss)
    into_air = [loss, solar / 1000, 1 - to_mass, one]
    into_mass = [mass_loss, mass_solar / 1000, to_mass, 0 * one]
    return transition, per_kw @ np.array([into_air, into_mass]).transpose(2, 0, 1)


def daily_waves(grid: TimeGrid, harmonics: int) -> Floats:
    """Columns of cosine and sine for each harmonic of the UTC day, as means over each step."""
    middle_h = (grid.start - EPOCH) / HOUR % 24 + (np.arange(grid.count) + 0.5) * grid.step_h
    cycles = np.arange(1, harmonics + 1) / 24
    angles = 2 * np.pi * np.outer(middle_h, cycles)
    waves = np.stack((np.cos(angles), np.sin(angles)), axis=2)
    waves *= np.sinc(cycles * grid.step_h)[:, None]
    return waves.reshape(grid.count, 2 * harmonics)


def check_version(record: Mapping[str, object], known: int, what: str) -> None:
    """Refuse a stored record whose version is not `known`."""
    version = record.get("version")
    if type(version) is int and version > known:
        raise InputError(f"this {what} has version {version}, newer than {known}; upgrade flexadr")
    if isinstance(version, bool) or version != known:
        raise InputError(f"this {what} has no valid version; it should be the number {known}")
