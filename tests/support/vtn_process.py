"""`flexadr vtn serve` as a process of its own."""

import os
import subprocess
from contextlib import contextmanager

from tests.support.command import FLEXADR
from tests.support.warm import WarmProcess


@contextmanager
def serving(data, *arguments, env=None, fresh=False):
    """Yields the process and its URL. Outside a test it is always `fresh`, to be measured."""
    words = ["vtn", "serve", "--data", str(data), "--port", "0", *arguments]
    env = {**os.environ, **(env or {})}
    if fresh or "PYTEST_CURRENT_TEST" not in os.environ:
        process = subprocess.Popen([*FLEXADR, *words], stdout=subprocess.PIPE, text=True, env=env)
    else:
        process = WarmProcess(words, env=env)
    with process:
        try:
            line = process.stdout.readline()
            assert line.startswith("Listening on "), line
            yield process, line.split()[-1]
        finally:
            process.terminate()
            process.wait(120)
