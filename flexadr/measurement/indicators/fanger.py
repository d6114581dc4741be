"""Fanger's predicted mean vote (PMV) and predicted percentage dissatisfied (PPD), of ISO 7730."""

import numpy as np

from flexadr.core.timegrid import Floats, Ints

CATEGORY_LIMITS = (0.2, 0.5, 0.7)  # of |PMV|, for categories I, II and III
_W_PER_M2_PER_MET = 58.15
_M2K_PER_W_PER_CLO = 0.155
_KELVIN = 273.0  # as the standard has it
_HALVINGS = 32


def predicted_mean_vote(
    air_c: Floats,
    radiant_c: Floats,
    air_speed_m_s: Floats | float,
    humidity_percent: Floats | float,
    activity_met: Floats | float,
    clothing_clo: Floats | float,
) -> Floats:
    """From -3 (cold) to 3 (hot), for people who do no external work; NaN where a value is missing.

    The air speed is relative to the body. The standard vouches for air of 10 to 30 °C, up to 2 clo
    and votes of -2 to 2; beyond that the same heat balance is continued.
    """
    heat = np.asarray(activity_met * _W_PER_M2_PER_MET)
    insulation = np.asarray(clothing_clo * _M2K_PER_W_PER_CLO)
    area = np.where(insulation <= 0.078, 1 + 1.29 * insulation, 1.05 + 0.645 * insulation)
    vapour_pa = 10 * humidity_percent * np.exp(16.6536 - 4030.183 / (air_c + 235))
    skin_c = 35.7 - 0.028 * heat
    forced = 12.1 * np.sqrt(air_speed_m_s)

    def surface_loss(clothes_c: Floats) -> Floats:
        radiation = 3.96e-8 * ((clothes_c + _KELVIN) ** 4 - (radiant_c + _KELVIN) ** 4)
        convection = np.maximum(forced, 2.38 * np.abs(clothes_c - air_c) ** 0.25)
        loss: Floats = area * (radiation + convection * (clothes_c - air_c))
        return loss

    # The loss rises with the clothes' temperature, so halving always finds the one balance.
    low = np.minimum(np.minimum(air_c, radiant_c), skin_c)
    high = np.maximum(np.maximum(air_c, radiant_c), skin_c)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        too_warm = middle > skin_c - insulation * surface_loss(middle)
        low, high = np.where(too_warm, low, middle), np.where(too_warm, middle, high)

    diffusion = 3.05e-3 * (5733 - 6.99 * heat - vapour_pa)
    sweat = 0.42 * np.maximum(heat - _W_PER_M2_PER_MET, 0)
    breath = 1.7e-5 * heat * (5867 - vapour_pa) + 0.0014 * heat * (34 - air_c)
    imbalance = heat - diffusion - sweat - breath - surface_loss((low + high) / 2)
    vote: Floats = (0.303 * np.exp(-0.036 * heat) + 0.028) * imbalance
    return vote


def predicted_dissatisfied_percent(vote: Floats) -> Floats:
    percent: Floats = 100 - 95 * np.exp(-0.03353 * vote**4 - 0.2179 * vote**2)
    return percent


def comfort_category(vote: Floats) -> Ints:
    """1 to 4 for categories I to IV."""
    return 1 + np.searchsorted(CATEGORY_LIMITS, np.abs(vote), side="right")
