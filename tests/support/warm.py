"""`flexadr` and Python scripts as processes that are forked from one that has imported it all.

A command spends about a second on its imports, and a server two. Each child gets its caller's
arguments, environment, folder and standard streams, so it differs from a fresh process only in
what is loaded. Run as a script, this file is the parent.
"""

import atexit
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from functools import cache
from pathlib import Path

_MAX_ORDER_BYTES = 2**22
_LIBRARIES = ("holidays", "rich.progress", "scipy.linalg", "scipy.optimize", "uvloop")
_LEFT_COLD = ("flexadr.adapters", "flexadr.simulation", "flexadr.vtn.store", "flexadr.__main__")
# For a shell's PATH. It imports nothing that is not built in, so that it starts in a few ms.
_STAND_IN = """#!{python} -IS
import _json, _socket, posix, sys
text = _json.encode_basestring_ascii
env = (text(k.decode()) + ":" + text(v.decode(errors="replace")) for k, v in posix.environ.items())
order = '{{"arguments":[%s],"cwd":%s,"env":{{%s}}}}\\n' % (
    ",".join(map(text, sys.argv[1:])), text(posix.getcwd()), ",".join(env))
streams = b"".join(number.to_bytes(4, sys.byteorder) for number in range(3))
line = _socket.socket(_socket.AF_UNIX)
line.connect({address!r})
line.sendmsg([order.encode()], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
sys.exit(int(b"".join(iter(lambda: line.recv(64), b"")).split()[1]))
"""


class WarmProcess:
    """The part of `subprocess.Popen` that the tests use. It runs `code`, or else `flexadr`.

    `env` is the whole environment. Without a file for `stdout`, that is a pipe of text.
    """

    def __init__(self, arguments=(), *, code=None, env, cwd=None, stdout=None, stderr=None):
        self.args, self.returncode, self.stdout = list(map(str, arguments)), None, None
        order = {"arguments": self.args, "code": code, "cwd": str(Path(cwd or "").absolute())}
        self._line = socket.socket(socket.AF_UNIX)
        self._line.connect(_address())
        self._answers = self._line.makefile("rb", buffering=0)
        if stdout is None:
            reading, writing = os.pipe()
            self.stdout = os.fdopen(reading)
        else:
            writing = os.dup(stdout.fileno())
        with Path(os.devnull).open() as nothing:
            streams = [nothing.fileno(), writing, stderr.fileno() if stderr else 2]
            socket.send_fds(self._line, [b" "], streams)
        os.close(writing)
        self._line.sendall(json.dumps(order | {"env": env}, default=str).encode() + b"\n")
        self.pid = int(self._answers.readline())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """The parent kills a child whose caller has hung up."""
        if self.stdout:
            self.stdout.close()
        self._answers.close()
        self._line.close()

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._line], [], [], timeout)[0]:
            self.returncode = int(self._answers.readline())
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(arguments=(), *, timeout, **options):
    """As `subprocess.run` with captured text."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        with WarmProcess(arguments, stdout=out, stderr=err, **options) as process:
            status = process.wait(timeout)
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(process.args, status, out.read(), err.read())


@cache
def commands_folder():
    """For PATH: it holds a `flexadr` that has the parent do its work."""
    command = Path(_address()).with_name("flexadr")
    command.write_text(_STAND_IN.format(python=sys.executable, address=_address()))
    command.chmod(0o700)
    return command.parent


@cache
def _address():
    folder = tempfile.mkdtemp(prefix="warm-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    env = {name: each for name, each in os.environ.items() if "FLEXADR" not in name}
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen(64)
        parent = subprocess.Popen(
            [sys.executable, "-P", __file__, str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env=env | {"OPENBLAS_NUM_THREADS": "1"},
        )
    atexit.register(parent.communicate)
    return f"{folder}/socket"


def _warm_up():
    """One start of a server fills the caches that every start needs."""
    import asyncio
    import gc
    from importlib import import_module

    import flexadr

    async def start():
        with tempfile.TemporaryDirectory() as folder:
            async with flexadr.Vtn(folder, port=0):
                pass

    gc.disable()
    root = Path(flexadr.__file__).parent
    files = (file.relative_to(root.parent).with_suffix("") for file in sorted(root.rglob("*.py")))
    names = (".".join(file.parts).removesuffix(".__init__") for file in files)
    for name in (*_LIBRARIES, *(name for name in names if not name.startswith(_LEFT_COLD))):
        with suppress(ImportError):  # an extra that is not installed
            import_module(name)
    asyncio.run(start())
    gc.freeze()
    gc.enable()


def _take_order(line):
    text, streams, *_ = socket.recv_fds(line, _MAX_ORDER_BYTES, 3)
    while not text.endswith(b"\n"):
        text += line.recv(_MAX_ORDER_BYTES) or b"\n"
    line.close()
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", 1, errors="backslashreplace", closefd=False)
    order = json.loads(text)
    os.chdir(order["cwd"])
    os.environ.clear()
    os.environ.update(order["env"])
    time.tzset()
    return order


def _be_child(line):
    from flexadr.cli.main import main

    status = 1
    try:
        line.sendall(b"%d\n" % os.getpid())
        order = _take_order(line)
        sys.argv = ["flexadr", *order["arguments"]]
        if order.get("code") is None:
            main()
        else:
            sys.path.insert(0, "")
            exec(compile(order["code"], "<string>", "exec"), {"__name__": "__main__"})
        status = 0
    except SystemExit as end:
        if isinstance(end.code, int | None):
            status = end.code or 0
        else:
            print(end.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        threading._shutdown()  # a thread that keeps a real process alive must keep this one too
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(status)


def _reap(lines):
    """Tell each ended child's caller its status, and kill those whose caller has gone."""
    for pid, line in list(lines.items()):
        if has_hung_up := _has_hung_up(line):
            os.kill(pid, signal.SIGKILL)
        ended, status = os.waitpid(pid, 0 if has_hung_up else os.WNOHANG)
        if ended:
            with lines.pop(pid), suppress(OSError):
                line.sendall(b"%d\n" % os.waitstatus_to_exitcode(status))


def _has_hung_up(line):
    watch = select.poll()
    watch.register(line, select.POLLHUP)
    return bool(watch.poll(0))


def _be_parent(listener):
    _warm_up()
    lines, (woken, waker) = {}, socket.socketpair()
    waker.setblocking(False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(waker.fileno())
    while sys.stdin not in (ready := select.select([sys.stdin, listener, woken], [], [], 1)[0]):
        if woken in ready:
            woken.recv(4096)
        if listener in ready:
            line, _ = listener.accept()
            if not (pid := os.fork()):
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                for each in (listener, woken, waker, *lines.values()):
                    each.close()
                _be_child(line)
            lines[pid] = line
        _reap(lines)
    for pid in lines:
        os.kill(pid, signal.SIGKILL)


if __name__ == "__main__":
    _be_parent(socket.socket(fileno=int(sys.argv[1])))
