"""`flexadr vtn serve` as a process of its own."""

import os
import subprocess
from contextlib import contextmanager

from tests.support.command import FLEXADR


@contextmanager
def serving(data, *arguments, env=None):
    """Yields the process and its URL."""
    command = [*FLEXADR, "vtn", "serve", "--data", str(data), "--port", "0", *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env={**os.environ, **(env or {})}
    ) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("Listening on "), line
            yield process, line.split()[-1]
        finally:
            process.terminate()
