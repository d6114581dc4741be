"""`flexadr vtn serve` as a process of its own, forked from one that has already imported it.

Importing takes ten times as long as starting, so this lets tests start and kill many. Run as a
script, this file is that parent: it reads an order on each line, and answers with a number.
"""

import asyncio
import atexit
import gc
import json
import os
import resource
import select
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from functools import cache
from itertools import count
from pathlib import Path

TOKEN = "made-up-operator-token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
_numbers = count()


class ForkedVtn:
    """Use it in a `with` block. Its standard output and error are files beside `data`."""

    def __init__(self, data, *arguments, env=None):
        self.data, self.status = Path(data), None
        self._out, self._err = (Path(f"{data}-{next(_numbers)}.{end}") for end in ("out", "err"))
        self._out.touch()
        self._order = {
            "argv": ["flexadr", "vtn", "serve", "--data", str(data), *map(str, arguments)],
            "env": {"FLEXADR_TOKEN": TOKEN, "FLEXADR_SERVE_PORT": "0", **(env or {})},
            "files": [str(self._out), str(self._err)],
        }

    def __enter__(self):
        self.pid, deadline_s = _ask(self._order), time.monotonic() + 60
        while not (said := self._out.read_text()).endswith("\n"):
            if time.monotonic() > deadline_s or self.has_ended():
                self.kill()
                raise AssertionError(self.log)
            time.sleep(0.005)
        self.url = said.split()[-1]
        self.port = int(self.url.rpartition(":")[2])
        self.openadr2_url = f"{self.url}/OpenADR2/Simple/2.0b"
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._err.read_text()

    @property
    def workers(self):
        listed = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text()
        return [int(each) for each in listed.split()]

    def has_ended(self):
        if self.status is None:
            self.status = _ask({"ended": self.pid})
        return self.status is not None

    def kill(self):
        """With its workers, which are in its process group."""
        if self.status is None:
            os.killpg(self.pid, signal.SIGKILL)
            while not self.has_ended():
                time.sleep(0.002)

    def memory_bytes(self, kind):
        """`kind` is one of Linux's, such as VmSize or VmHWM."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(status.partition(f"{kind}:")[2].split()[0])

    def cpu_s(self):
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def limit(self, which, value):
        resource.prlimit(self.pid, which, (value, resource.prlimit(self.pid, which)[1]))


@cache
def _parent():
    # With one arena, a cap on the address space is a cap on the memory that is used.
    environment = {name: each for name, each in os.environ.items() if "FLEXADR" not in name}
    environment |= {"MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    parent = subprocess.Popen([sys.executable, "-P", __file__], env=environment, **pipes)
    atexit.register(parent.communicate)
    return parent


def _ask(order):
    print(json.dumps(order), file=_parent().stdin, flush=True)
    assert select.select([_parent().stdout], [], [], 180)[0], "the parent does not answer"
    return json.loads(_parent().stdout.readline())


async def _warm_up():
    """One start fills the caches that every start, and its first requests, need."""
    import aiohttp
    import psycopg  # noqa: F401
    import uvloop  # noqa: F401

    from flexadr.cli.main import application
    from flexadr.profiles.openadr3.objects import MODELS
    from flexadr.vtn.server import Vtn

    application(["vtn"])
    with tempfile.TemporaryDirectory() as folder:
        async with (
            Vtn(folder, port=0, token=TOKEN) as vtn,
            aiohttp.ClientSession(vtn.url, headers=BEARER) as http,
        ):
            await vtn.add_ven("a")
            signals = [{"kind": "simple", "values": [1], "step": "1h"}]
            event = {"vens": ["a"], "start": "now", "signals": signals}
            await http.post("/api/v1/events", json=event, raise_for_status=True)
    for model in MODELS.values():
        model.model_rebuild()


def _be_server(order):
    from flexadr.cli.main import main

    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in enumerate(order["files"], start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    os.environ.update(order["env"])
    sys.argv, status = order["argv"], 1
    try:
        main()
    except SystemExit as end:
        status = end.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os._exit(status)


def _be_parent():
    asyncio.run(_warm_up())
    gc.freeze()
    living = set()
    for line in sys.stdin:
        order = json.loads(line)
        if "ended" in order:
            pid, status = os.waitpid(order["ended"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if pid else None
            living.discard(pid)
        elif answer := os.fork():
            os.setpgid(answer, answer)
            living.add(answer)
        else:
            os.setpgid(0, 0)
            _be_server(order)
        print(json.dumps(answer), flush=True)
    for pid in living:
        os.killpg(pid, signal.SIGKILL)


if __name__ == "__main__":
    _be_parent()
