"""A fit or a prediction, in words for its user."""

import numpy as np

from flexadr.flexibility.thermal.fit import MOST_HEAT_DOUBT, Fit
from flexadr.flexibility.thermal.history import ZoneHistory


def figures(fit: Fit) -> list[tuple[str, str, str]]:
    """Rows of name, value and unit."""
    model = fit.model
    power, energy = ("units", "unit h") if model.needs_scale else ("kW", "kWh")
    rows = [
        ("nodes", model.nodes, ""),
        ("heat loss", model.total_loss_kw_per_k, f"{power}/K"),
        ("air capacity", model.capacity_kwh_per_k, f"{energy}/K"),
    ]
    if model.nodes == 2:
        rows.append(("mass capacity", model.mass_capacity_kwh_per_k, f"{energy}/K"))
        rows.append(("air to mass", model.coupling_kw_per_k, f"{power}/K"))
    rows.append(("gain from 1 kW/m2 of sun", model.solar_m2 + model.mass_solar_m2, power))
    rows.append(("mean other gain", model.gain_kw, power))
    for nodes, error_k in fit.held_out_k.items():
        rows.append((f"held-out 24 h error, {nodes}-node", error_k, "K"))
    return [
        (name, np.format_float_positional(value, 3, fractional=False, trim="-"), unit)
        for name, value, unit in rows
    ]


def cautions(fit: Fit) -> list[str]:
    found = []
    if fit.model.needs_scale:
        found.append("fitted on heat_proxy: it predicts, but cannot plan until given a scale")
    if fit.heat_doubt > MOST_HEAT_DOUBT:
        found.append(
            "the history hardly shows what the heat does, so do not plan with this model; check "
            "that cooling is negative, and give a period in which the setpoint moves"
        )
    return found


def prediction_cautions(history: ZoneHistory) -> list[str]:
    found = []
    empty = np.isnan(history.indoor_c)
    if leading := int(empty.argmin()):
        found.append(f"the {leading} steps before the first indoor_c stay empty")
    if guessed := int((empty & ~history.inputs()[1])[leading:].sum()):
        found.append(f"{guessed} empty steps lack weather or heat too, which was interpolated")
    return found
