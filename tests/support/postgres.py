"""A real PostgreSQL for tests, on a free loopback port. It does not wait for the disk."""

import atexit
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import asynccontextmanager
from functools import cache
from itertools import count
from pathlib import Path

import psycopg

from flexadr.vtn.store.location import locate
from flexadr.vtn.store.postgres import partitions
from flexadr.vtn.store.postgres.database import SharedDatabase
from flexadr.vtn.store.postgres.engine import postgres_engine
from flexadr.vtn.store.schema import migrate
from tests.support.outside import absent

USER, PASSWORD = "flexadr", "made-up-password"
_UNUSED_KEPT = 10
QUICK = {"fsync": "off", "full_page_writes": "off", "autovacuum": "off", "shared_buffers": "32MB"}


@cache
def programs():
    """The folder of initdb and postgres."""
    folders = []
    if pg_config := shutil.which("pg_config"):
        asked = subprocess.run([pg_config, "--bindir"], capture_output=True, text=True)
        folders.append(Path(asked.stdout.strip()))
    if initdb := shutil.which("initdb"):
        folders.append(Path(initdb).resolve().parent)
    folders += sorted(Path("/usr/lib/postgresql").glob("[1-9][0-9]/bin"), reverse=True)
    for folder in folders:
        if (folder / "initdb").exists() and (folder / "postgres").exists():
            return folder
    return absent("needs PostgreSQL's server programs, such as Debian's package postgresql")


class Cluster:
    """Use it in a `with` block. `settings` are PostgreSQL's."""

    def __init__(self, settings=QUICK):
        self.settings, self.process, self._numbers, self._template = settings, None, count(), ""

    def __enter__(self):
        programs()
        self.folder = Path(tempfile.mkdtemp(prefix="flexadr-postgres-"))
        self._as_user = {"cwd": self.folder}
        (self.folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # which PostgreSQL refuses
            nobody = pwd.getpwnam("nobody")
            self._as_user |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (self.folder, self.folder / "password"):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        options = f"-D data -U {USER} --pwfile password -A password -E UTF8 --locale C --no-sync"
        initdb = [programs() / "initdb", *options.split()]
        subprocess.run(initdb, check=True, stdout=subprocess.DEVNULL, timeout=120, **self._as_user)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(crash=True)
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self):
        place = {"port": self.port, "listen_addresses": "127.0.0.1", "unix_socket_directories": ""}
        options = [f"--{name}={value}" for name, value in (self.settings | place).items()]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [programs() / "postgres", "-D", "data", *options],
                stdout=log,
                stderr=log,
                **self._as_user,
            )
        deadline_s = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline_s:
            try:
                return self.run("SELECT 1")
            except psycopg.OperationalError:
                time.sleep(0.02)
        raise AssertionError((self.folder / "log").read_text())

    def stop(self, *, crash=False):
        """After a `crash`, the next start has to recover."""
        self.process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
        self.process.wait(60)

    def url(self, name):
        return f"postgresql://{USER}:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def run(self, statement, url=None):
        """Its rows, if it has any."""
        with psycopg.connect(url or self.url("postgres"), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def empty_database(self, options=""):
        """Its URL."""
        name = f"vtn{next(self._numbers)}"
        self.run(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def database(self, now):
        """The URL of a new one that has the tables, with the partitions of the first `now`."""
        if not self._template:
            url = self.empty_database()
            engine = postgres_engine(locate(url))
            with engine.begin() as connection:
                migrate(connection)
                partitions.extend(connection, now)
            engine.dispose()
            self._template = url.rpartition("/")[2]
        unused = """
            SELECT datname FROM pg_database WHERE datname LIKE 'vtn%'
            AND oid NOT IN (SELECT datid FROM pg_stat_activity WHERE datid IS NOT NULL) ORDER BY oid
        """
        for (name,) in self.run(unused)[:-_UNUSED_KEPT]:
            if name != self._template:
                self.run(f"DROP DATABASE {name}")
        return self.empty_database(f"TEMPLATE {self._template}")

    def cut_off(self, url):
        """End every connection to that database, as a failover would."""
        chosen = f"FROM pg_stat_activity WHERE datname = '{url.rpartition('/')[2]}'"
        self.run(f"SELECT pg_terminate_backend(pid) {chosen}")

    def admit(self, url, admitted):
        """Whether that database takes new connections."""
        self.run(f"ALTER DATABASE {url.rpartition('/')[2]} ALLOW_CONNECTIONS {admitted}")


@cache
def cluster():
    """The one that this process's tests share. A test that stops the server needs its own."""
    shared = Cluster().__enter__()
    atexit.register(shared.__exit__)
    return shared


@asynccontextmanager
async def joined(url, token="made-up"):
    """One worker's `Database`, without the services."""
    async with SharedDatabase.shared(locate(url), token) as database:
        await database.join()
        await database.rebuild(lambda transaction: None)
        yield database
