"""`flexadr status`: the console's overview, in a terminal."""

import typer

from flexadr.cli.output import JsonFlag, print_json, print_table, printable
from flexadr.cli.vtn_access import connect, number

commands = typer.Typer()


@commands.command()
def status(as_json: JsonFlag = False) -> None:
    """Show the fleet at a glance, and what needs attention."""
    found = connect().call("GET", "overview")
    if as_json:
        print_json(found)
        return
    outlook = found["outlook"] or {}
    print("sites       " + ", ".join(f"{count} {state}" for state, count in found["sites"].items()))
    if now := outlook.get("now"):
        load, baseline = number(now["load_kw"], 1), number(now["baseline_kw"], 1)
        print(f"load        {load} kW, baseline {baseline} kW, from {now['start'][:16]}Z")
    for direction in ("decrease", "increase"):
        if known := [kw for kw in outlook.get(f"{direction}_kw", ()) if kw is not None]:
            print(f"{direction:<11} {known[0]:.1f} kW next, at best {max(known):.1f} kW in 24 h")
    for each in found["attention"]:
        print(printable(f"attention   {each['text']}"))
    if found["events"]:
        print()
        columns = ("event_id", "kind", "status", "start")
        print_table(columns, ([each[key] for key in columns] for each in found["events"]))
