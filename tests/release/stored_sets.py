"""Writes a release's sample of every stored format into stored/, and unpacks one for a test.

All of it is made up, the secrets too. A set is never changed once its release is out.
"""

import asyncio
import gzip
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.support.outside import REPOSITORY

STORED = Path(__file__).with_name("stored")
_PLAIN_BYTES = 4096  # larger files, and databases, are kept packed


def write_set(release, *, replace=False):
    from tests.release import stored_sites, stored_vtn

    target = STORED / release
    if target.exists() and not replace:
        sys.exit(f"{target} exists; a release's set is written once")
    with tempfile.TemporaryDirectory() as scratch:
        work, made = Path(scratch, "work"), Path(scratch, "made")
        made.mkdir()
        for write in (*stored_sites.WRITERS, stored_vtn.write_vtn):
            (folder := work / write.__name__).mkdir(parents=True)
            asyncio.run(write(made, folder))
        files = {file: file.read_bytes() for file in sorted(made.rglob("*")) if file.is_file()}
        for file, content in files.items():
            for place in (scratch, str(REPOSITORY), f"{Path.home()}/"):
                if place.encode() in content:
                    sys.exit(f"{file.name} names {place}")
    shutil.rmtree(target, ignore_errors=True)
    for file, content in files.items():
        (kept := target / file.relative_to(made)).parent.mkdir(parents=True, exist_ok=True)
        if len(content) > _PLAIN_BYTES and kept.suffix != ".toml":
            kept, content = kept.with_name(f"{kept.name}.gz"), gzip.compress(content, mtime=0)
        kept.write_bytes(content)
    print(f"{len(files)} files in {target}")


def unpack(release, folder):
    for file in filter(Path.is_file, (STORED / release).rglob("*")):
        (copy := folder / file.relative_to(STORED / release)).parent.mkdir(
            parents=True, exist_ok=True
        )
        if file.suffix == ".gz":
            copy.with_suffix("").write_bytes(gzip.decompress(file.read_bytes()))
        else:
            copy.write_bytes(file.read_bytes())
    return folder


def releases_with(name):
    having = (each for each in STORED.glob("*/") if any(each.glob(f"{name}*")))
    return sorted(each.name for each in having)


def dump(database):
    with closing(sqlite3.connect(database)) as connection:
        return "\n".join(connection.iterdump())
