import subprocess
import sys
from importlib.metadata import version

import pytest
from typer.main import get_command

from flexadr.cli.main import COMMANDS, application
from tests.support.command import flexadr, refusal

_LOADED_BY_HELP = """
import sys
from flexadr.cli.main import main
sys.argv[1:] = ["--help"]
try:
    main()
finally:
    print(*sys.modules, file=sys.stderr)
"""


def test_the_help_lists_exactly_the_commands_that_exist():
    assert set(get_command(application()).commands) == set(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_is_found_in_its_own_module(name):
    assert name in get_command(application([name])).commands


def test_the_help_loads_no_command_and_no_large_library():
    result = subprocess.run([sys.executable, "-c", _LOADED_BY_HELP], capture_output=True, text=True)
    loaded = set(result.stderr.split())
    assert "Run the aggregator's server." in result.stdout
    assert {name for name in loaded if name.startswith("flexadr.cli.")} == {"flexadr.cli.main"}
    assert not loaded & {"numpy", "aiohttp", "pydantic", "rich", "lxml"}


def test_a_misspelt_command_is_refused_with_the_nearest():
    assert "vtn" in refusal("vtm", "serve")


def test_the_version_is_the_installed_one():
    assert flexadr("--version").stdout == f"flexadr {version('flexadr')}\n"
