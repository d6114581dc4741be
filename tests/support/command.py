"""Runs the `flexadr` command as a user does, but forked from a warm parent unless `fresh`."""

import json
import os
import subprocess
import sys

from tests.support import warm

FLEXADR = [sys.executable, "-m", "flexadr"]


def flexadr(*arguments, env=None, cwd=None, fresh=False):
    options = {"env": {**os.environ, **(env or {})}, "cwd": cwd, "timeout": 300}
    # Python reads such variables only as it starts.
    if fresh or any(name.startswith(("PYTHON", "LC_", "LANG")) for name in env or ()):
        command = [*FLEXADR, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, **options)
    return warm.run(arguments, **options)


def flexadr_json(*arguments, **options):
    result = flexadr(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def refusal(*arguments, status=2, **options):
    """The message of a command that must fail cleanly."""
    result = flexadr(*arguments, **options)
    assert result.returncode == status, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    return result.stderr
