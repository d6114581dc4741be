"""`flexadr ven`: the operator's commands about VENs, and those that are run in the building."""

from flexadr.cli import ven_run
from flexadr.cli.ven import commands

__all__ = ["commands"]

commands.command()(ven_run.run)
commands.command()(ven_run.check)
commands.command()(ven_run.release)
