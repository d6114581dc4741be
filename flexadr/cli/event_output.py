"""How `flexadr event` shows an event."""

from typing import Any

from flexadr.cli.output import print_json, print_table, printable
from flexadr.cli.vtn_access import number

_MAX_VALUES_SHOWN = 12
_ENERGIES = ("requested_kwh", "confirmed_kwh", "measured_kwh")


def print_event(event: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(event)
        return
    facts = [
        ("event_id", event["event_id"]),
        ("status", event["status"] + (" (test)" if event["test"] else "")),
        ("version", event["version"]),
        ("from", event["start"]),
        ("until", event["end"] or "cancelled"),
        ("programme", event["programme"]),
        ("groups", ", ".join(event["groups"])),
        ("resources", ", ".join(event["resource_ids"])),
        ("group ids", ", ".join(event["group_ids"])),
        ("party ids", ", ".join(event["party_ids"])),
        ("comment", event["comment"]),
        ("baseline", _values(event["baseline"]) if event["baseline"] else ""),
    ]
    is_flexibility = event["kind"] == "flexibility"
    for signal in event["signals"]:
        label = "amount" if is_flexibility else signal["name"] or signal["kind"]
        facts.append((label, _values(signal)))
    for label, text in facts:
        if text != "":
            print(printable(f"{label:<10} {text}"))
    answers = event["responses"] | dict.fromkeys(event["awaiting"], "awaited")
    if is_flexibility:
        _print_delivery(event, answers)
    elif answers:
        print()
        print_table(("VEN", "answer"), sorted(answers.items()))
    _print_exceptions(event)


def print_reach(reach: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(reach)
        return
    for loss in reach["losses"]:
        print(printable(loss))
    if reach["undeliverable"]:
        print_table(("undeliverable", "why"), reach["undeliverable"].items())
    else:
        print("Every site that has connected gets it")


def _print_exceptions(event: dict[str, Any]) -> None:
    rows = [
        [
            name,
            ", ".join(each["resource_ids"] + each["device_classes"]),
            each["opt"],
            each["reason"],
        ]
        for name, opts in event["resource_opts"].items()
        for each in opts
    ]
    if rows:
        print()
        print_table(("VEN", "resources", "answer", "reason"), rows)
    if event["undeliverable"]:
        print()
        print_table(("undeliverable", "why"), event["undeliverable"].items())


def _values(signal: dict[str, Any]) -> str:
    values = signal["values"]
    shown = ", ".join(f"{value:g}" for value in values[:_MAX_VALUES_SHOWN])
    more = f", ... ({len(values)} values)" if len(values) > _MAX_VALUES_SHOWN else ""
    return f"{shown}{more} {signal['unit']}".strip()


def _print_delivery(event: dict[str, Any], answers: dict[str, str]) -> None:
    def figures(source: dict[str, Any]) -> list[str]:
        return [*(number(source[key]) for key in _ENERGIES), f"{source['coverage']:.0%}"]

    rows = [[name, answers.get(name, ""), *figures(site)] for name, site in event["sites"].items()]
    print()
    print_table(
        ("VEN", "answer", "requested kWh", "confirmed kWh", "measured kWh", "metered"),
        [*rows, ["whole event", "", *figures(event)]],
    )
    short_kwh = event["requested_kwh"] - event["shared_kwh"]
    if short_kwh >= 0.005 and event["status"] != "cancelled":
        print(f"\nShort by {short_kwh:.2f} kWh: the sites offered no more")
    if event["left_out"]:
        print()
        print_table(("left out", "why"), event["left_out"].items())


def print_preview(preview: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(preview)
        return
    expected, unnamed = preview["expected"], sum(preview["sites"].values()) - len(preview["vens"])
    facts = {
        "from": preview["start"],
        "until": preview["end"] or "it is cancelled",
        "sites": ", ".join(
            f"{count} {state}" for state, count in preview["sites"].items() if count
        ),
        "names": ", ".join(preview["vens"]) + f" and {unnamed} more" * bool(unnamed),
        "requested": f"{number(expected['requested_kwh'])} kWh",
        "expected": f"{number(expected['expected_kwh'])} kWh, from {expected['sites']} sites",
        "left out": "; ".join(f"{why} ({count})" for why, count in expected["left_out"].items()),
    }
    for label, text in facts.items():
        if text and not text.startswith("- "):
            print(printable(f"{label:<10} {text}"))
