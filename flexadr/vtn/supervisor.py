"""Keeps a number of worker processes running on one listening socket.

The workers are forked from this process, which runs no event loop and never opens the database. So
a replacement starts quickly, and connections that come meanwhile are taken by the others.
"""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from flexadr.core.errors import FlexadrError, InputError, RefusedError
from flexadr.vtn.server import Vtn

log = logging.getLogger(__name__)

MAX_WORKERS = 256
_STOP_PATIENCE_S = 30
_RESTART_PAUSE_S = 2.0  # for a worker that never came to serve
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

# Runs in a worker until SIGTERM, and calls what it is given once it is serving.
Serve = Callable[[Callable[[], None]], None]


@dataclass(slots=True, eq=False)
class _Child:
    process: BaseProcess
    news: Connection | None
    serves: bool = False


def run_workers(vtn: Vtn, count: int, serve: Serve, on_start: Callable[[], None]) -> None:
    """`serve` runs `vtn` in each worker, and `on_start` is called once they all serve."""
    supervisor = Supervisor(count, serve)
    with vtn._for_workers():
        supervisor.run(on_start)


class Supervisor:
    def __init__(self, count: int, serve: Serve) -> None:
        if not 1 <= count <= MAX_WORKERS:
            raise InputError(f"--workers must be from 1 to {MAX_WORKERS}")
        if not hasattr(os, "fork"):
            raise InputError("--workers needs a system with fork; start a server on each port")
        self._count, self._serve = count, serve
        self._children: list[_Child] = []
        self._next_start_s, self._has_started = 0.0, False
        self._bell, self._bell_push = socket.socketpair()
        self._lifeline, self._lifeline_end = os.pipe()

    def run(self, on_start: Callable[[], None]) -> None:
        """Until SIGINT or SIGTERM. Raises a worker's error if it fails before all have started."""
        before = [
            signal.signal(each, lambda *_: self._bell_push.send(b"!")) for each in _STOP_SIGNALS
        ]
        try:
            while self._attend():
                serving = sum(child.serves for child in self._children)
                if serving == self._count and not self._has_started:
                    self._has_started = True
                    on_start()
        finally:
            self._stop()
            for each, handler in zip(_STOP_SIGNALS, before, strict=True):
                signal.signal(each, handler)

    def _attend(self) -> bool:
        """Whether to go on."""
        pause_s = self._next_start_s - time.monotonic()
        while len(self._children) < self._count and pause_s <= 0:
            self._start()
        awaited = [child.news or child.process.sentinel for child in self._children]
        ready = wait([self._bell, *awaited], pause_s if pause_s > 0 else None)
        if self._bell in ready:
            return False
        for child in list(self._children):
            if child.news is not None and child.news in ready:
                self._hear(child, child.news)
            elif child.process.sentinel in ready:
                self._bury(child)
        return True

    def _start(self) -> None:
        context = multiprocessing.get_context("fork")
        news, telling = context.Pipe(duplex=False)
        process = context.Process(target=self._be_worker, args=(telling,))
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)  # until it has its own handlers
        try:
            process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        telling.close()
        self._children.append(_Child(process, news))

    def _hear(self, child: _Child, news: Connection) -> None:
        child.news = None
        with news, suppress(EOFError):
            is_bad_input, fault = news.recv()
            child.serves = not fault
            if not fault:
                log.info("worker %d is serving", child.process.pid)
            elif self._has_started:
                log.error("worker %d cannot start: %s", child.process.pid, fault)
            else:
                raise InputError(fault) if is_bad_input else RefusedError(fault)

    def _bury(self, child: _Child) -> None:
        child.process.join()
        self._children.remove(child)
        status = child.process.exitcode or 0
        how = f"by signal {-status}" if status < 0 else f"with status {status}"
        if child.serves:
            log.warning("worker %d ended %s; starting another", child.process.pid, how)
        elif self._has_started:
            self._next_start_s = time.monotonic() + _RESTART_PAUSE_S
        else:
            raise RefusedError(f"a worker ended {how} before it was serving")
        child.process.close()

    def _stop(self) -> None:
        deadline_s = time.monotonic() + _STOP_PATIENCE_S
        for child in self._children:
            child.process.terminate()
        for child in self._children:
            child.process.join(max(0, deadline_s - time.monotonic()))
            if child.process.is_alive():
                log.error("worker %d does not stop, and is killed", child.process.pid)
                child.process.kill()
                child.process.join()

    def _be_worker(self, telling: Connection) -> None:
        for each in _STOP_SIGNALS:
            signal.signal(each, signal.SIG_DFL)
        os.close(self._lifeline_end)
        threading.Thread(target=self._end_with_supervisor, daemon=True).start()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        try:
            self._serve(lambda: telling.send((False, "")))
        except FlexadrError as error:
            with suppress(OSError):
                telling.send((isinstance(error, InputError), str(error)))
            sys.exit(1)

    def _end_with_supervisor(self) -> None:
        """Or a supervisor that was killed would leave workers that hold the port."""
        os.read(self._lifeline, 1)
        os.kill(os.getpid(), signal.SIGTERM)
