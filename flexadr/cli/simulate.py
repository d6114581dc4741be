"""`flexadr simulate`: trials that need no real building."""

import typer

from flexadr.cli import simulate_energyplus, simulate_fast, simulate_load

commands = typer.Typer(
    name="simulate", help="Try a VTN or a VEN on simulated buildings.", no_args_is_help=True
)
commands.command()(simulate_energyplus.energyplus)
commands.command()(simulate_fast.fast)
commands.command()(simulate_load.load)
