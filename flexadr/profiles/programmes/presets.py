"""The named templates. docs/programmes.md says which of their values are unverified.

The first seven follow the OpenADR 2.0 Demand Response Program Guide. The rest follow DR-BOB
deliverable D5.1, which names no signals: those are our choice.
"""

from collections.abc import Mapping
from datetime import time
from decimal import Decimal
from types import MappingProxyType

from flexadr.core.errors import InputError
from flexadr.core.signal import SignalKind as Kind
from flexadr.core.times import HOUR, MINUTE
from flexadr.measurement.settlement.terms import Terms
from flexadr.profiles.programmes.template import Season, Template

_SIMPLE, _PRICE = (Kind.SIMPLE,), (Kind.PRICE,)
_ANY_PRICE = (Kind.PRICE, Kind.PRICE_RELATIVE, Kind.PRICE_MULTIPLIER)
_POWER = (Kind.DISPATCH, Kind.SETPOINT)
_CALL = (*_SIMPLE, *_POWER)
_DAY_BEFORE = time.max

_TEMPLATES = (
    Template("critical-peak-pricing", "Critical peak pricing", (_SIMPLE,), _ANY_PRICE),
    Template("capacity-bidding", "Capacity bidding", (_SIMPLE,), (Kind.BID_LOAD, Kind.BID_PRICE)),
    Template(
        "thermostat",
        "Thermostat",
        ((Kind.SIMPLE, Kind.CONTROL_LEVEL_OFFSET, Kind.CONTROL_CAPACITY),),
        randomise_start=5 * MINUTE,
    ),
    Template("fast-dr", "Fast DR dispatch", (_POWER,), _SIMPLE),
    Template(
        "ev-time-of-use",
        "Residential EV time of use",
        (_PRICE, _SIMPLE),
        tiers=(2, 6),
        announce_by=_DAY_BEFORE,
        whole_day=True,
    ),
    Template("ev-real-time-price", "Public EV real-time price", (_PRICE,)),
    Template(
        "der",
        "Distributed energy resources",
        (_PRICE,),
        step=HOUR,
        whole_day=True,
        response_required=False,
    ),
    Template(
        "uk-stor",
        "UK short term operating reserve",
        (_CALL,),
        least_notice=20 * MINUTE,
        shortest=30 * MINUTE,
        longest=2 * HOUR,
        hours=((time(7), time(14)), (time(16), time(22))),
        most_time_per_season=3800 * HOUR,
        terms=Terms(
            currency="GBP",
            availability_per_kw_h=Decimal("0.005"),
            activation_per_kwh=Decimal("0.13"),
        ),
    ),
    Template(
        "uk-demand-turn-up",
        "UK demand turn-up",
        (_CALL,),
        least_notice=10 * MINUTE,
        shortest=HOUR,
        longest=2 * HOUR,
        season=Season((3, 27), (10, 28)),
        most_per_season=24,
        terms=Terms(
            currency="GBP",
            availability_per_kw_h=Decimal("0.0015"),
            activation_per_kwh=Decimal("0.06"),
        ),
    ),
    Template(
        "uk-triad",
        "UK Triad warnings",
        (_CALL,),
        least_notice=4 * HOUR,
        shortest=30 * MINUTE,
        # The source allows 3 h, which its own window of 2.5 h cannot hold.
        longest=150 * MINUTE,
        hours=((time(16, 30), time(19)),),
        season=Season((11, 1), (2, 29)),
    ),
    Template(
        "fr-capacity",
        "French capacity days (PP1)",
        ((*_CALL, *_ANY_PRICE),),
        announce_by=time(10, 30),
        hours=((time(7), time(15)), (time(18), time(20))),
        working_days_only=True,
        country="FR",
        season=Season((11, 1), (3, 31)),
        most_per_season=15,
        count_days=True,
    ),
    Template(
        "fr-gas-peak",
        "French gas peak",
        (_SIMPLE,),
        announce_by=_DAY_BEFORE,
        shortest=HOUR,
        longest=3 * HOUR,
        hours=((time(7, 30), time(11, 30)),),
        season=Season((11, 1), (4, 15)),
        most_per_season=15,
    ),
    Template(
        "fr-solar-sharing",
        "French solar sharing",
        (_CALL,),
        season=Season((5, 1), (10, 31)),
        most_per_season=15,
    ),
    Template(
        "ro-critical-peak",
        "Romanian critical peak",
        ((*_SIMPLE, *_ANY_PRICE),),
        announce_by=_DAY_BEFORE,
        shortest=HOUR,
        longest=HOUR,
    ),
)
PRESETS: Mapping[str, Template] = MappingProxyType({each.name: each for each in _TEMPLATES})


def template_named(name: str) -> Template:
    """Raises `InputError`, listing the names."""
    try:
        return PRESETS["-".join(name.lower().replace("_", " ").split())]
    except KeyError:
        raise InputError(
            f"there is no programme template {name[:60]!r}; use one of {', '.join(PRESETS)}"
        ) from None
