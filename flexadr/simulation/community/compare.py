"""Several methods through the same world, side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict

from flexadr.core.errors import InputError
from flexadr.flexibility.settings import nearest_hint
from flexadr.simulation.community.methods import Control, Ours, Reference, Thesis
from flexadr.simulation.community.run import Outcome, Run
from flexadr.simulation.community.world import World

_PASSIVE = {"ours": False, "ours-passive": True}
_REFERENCES = {
    "greedy": Thesis(greedy=True),
    "lp-cost": Thesis(fine=1e-4, alpha=1.0),
    **{f"lp-{setting}": Thesis(setting=setting) for setting in range(5)},
}
METHODS = (*_PASSIVE, *_REFERENCES)
HEADER = (
    "method",
    "cost",
    "day-ahead",
    "imbalance",
    "wear",
    "solar planned",
    "solar realised",
    "off programme kWh",
    "over limit",
    "hot tank",
    "buffer",
    "cold K h",
    "unserved kWh",
)


def control(world: World, method: str) -> Control:
    """Raises `InputError` for a name that is not in `METHODS`."""
    if method in _PASSIVE:
        passive = {"passive_balancing": _PASSIVE[method]}
        return Ours(world, world.community.model_copy(update=passive))
    if method not in _REFERENCES:
        hint = nearest_hint(method[:60], list(METHODS))
        raise InputError(f"there is no method {method[:60]!r}; {hint}")
    return Reference(world, _REFERENCES[method])


def compare(
    world: World, methods: Sequence[str], progress: Callable[[float], None]
) -> dict[str, Outcome]:
    controls = {name: control(world, name) for name in (each.strip().lower() for each in methods)}
    outcomes: dict[str, Outcome] = {}

    def report(share: float) -> None:
        progress((len(outcomes) + share) / len(controls))

    for name, each in controls.items():
        outcomes[name] = Run(each, report).outcome()
    return outcomes


def table_rows(outcomes: Mapping[str, Outcome]) -> list[list[str]]:
    """Under `HEADER`."""
    rows = []
    for name, got in outcomes.items():
        money = (got.cost, got.day_ahead_cost, got.imbalance_cost, got.wear_cost)
        counts = (
            got.imbalance_kwh,
            got.limit_breaches,
            got.hot_water_breaches,
            got.buffer_breaches,
        )
        rows.append(
            [
                name,
                *(f"{each:z.2f}" for each in money),
                *(f"{each:.1%}" for each in (got.planned_solar_share, got.solar_share)),
                *(f"{each:.0f}" for each in counts),
                *(f"{each:.1f}" for each in (got.cold_kh, got.unserved_kwh)),
            ]
        )
    return rows


def outcome_record(outcome: Outcome) -> dict[str, float]:
    derived = ("cost", "solar_share", "planned_solar_share")
    return {name: getattr(outcome, name) for name in derived} | asdict(outcome)
