"""Runs the `flexadr` command as a user does."""

import json
import os
import subprocess
import sys

FLEXADR = [sys.executable, "-m", "flexadr"]


def flexadr(*arguments, env=None, cwd=None):
    return subprocess.run(
        [*FLEXADR, *map(str, arguments)],
        capture_output=True,
        text=True,
        env={**os.environ, **(env or {})},
        cwd=cwd,
        timeout=300,
    )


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
