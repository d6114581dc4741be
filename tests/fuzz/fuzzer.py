"""A mutation fuzzer for flexadr's parsers: `python tests/fuzz/fuzzer.py --seconds 30`.

An input that gets a new kind of answer is kept and changed further. A finding is any error but an
`InputError`, or an input that takes long. It is saved where the tests replay it.
"""

import argparse
import hashlib
import logging
import re
import signal
import sys
import time
import traceback
from itertools import count
from pathlib import Path
from random import Random
from types import ModuleType

if __name__ == "__main__":  # another package installs a `tests` that would hide this one
    sys.modules["tests"] = ModuleType("tests")
    sys.modules["tests"].__path__ = [str(Path(__file__).resolve().parents[1])]

from flexadr.core.errors import InputError
from tests.fuzz.mutations import mutated
from tests.fuzz.targets import TARGETS

FINDINGS = Path(__file__).with_name("findings")
SLOW_S = 2.0  # of CPU, for an input of some kilobytes
_MAX_BYTES = 20_000
_OURS = re.compile(r"/flexadr/|targets\.py$")
_PARTICULARS = re.compile(r"'[^']*'|\d+")


class TookTooLong(BaseException):
    """Raised where the parser then is. No `except Exception` of its own may stop it."""


def _interrupt(*_):
    raise TookTooLong


def attempt(read, data):
    """The kind of outcome, and whether it is a fault."""
    signal.signal(signal.SIGVTALRM, _interrupt)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, SLOW_S)
        outcome = str(read(data))
    except InputError as error:
        outcome = str(error)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        frames = traceback.extract_tb(error.__traceback__)
        place = [each for each in frames if _OURS.search(each.filename)][-1]
        text = _PARTICULARS.sub("", str(error))[:100]
        return f"{type(error).__name__} in {Path(place.filename).name}:{place.lineno}: {text}", True
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return _PARTICULARS.sub("", outcome)[:80], False


def fuzz(name, seed, *, seconds=None, runs=None):
    """How many inputs were tried, and by fault the shortest one that shows it."""
    random, seen, found = Random(seed), set(), {}
    with TARGETS[name]() as ways:
        kept = {id(way.seeds): list(way.seeds) for way in ways}
        began_s = time.process_time()
        for number in count():
            if number == runs or (seconds and time.process_time() - began_s > seconds):
                break
            way = random.choice(ways)
            start = random.choice(way.seeds if random.random() < 0.7 else kept[id(way.seeds)])
            data = mutated(start, way.seeds, random)
            outcome, is_fault = attempt(way.read, data)
            if is_fault:
                found[outcome] = min(found.get(outcome, data), data, key=len)
            elif outcome not in seen and len(data) < _MAX_BYTES:
                seen.add(outcome)
                kept[id(way.seeds)].append(data)
    return number, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"default: {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=float, default=30, help="of CPU, for each target")
    parser.add_argument("--seed", type=int, default=time.time_ns())
    parser.add_argument("--findings", type=Path, default=FINDINGS, help="the folder for them")
    options, faults = parser.parse_args(), 0
    logging.basicConfig(level=logging.ERROR)
    for name in options.targets or TARGETS:
        tried, found = fuzz(name, options.seed, seconds=options.seconds)
        print(f"{name}: {tried:,} inputs with seed {options.seed}, {len(found)} faults", flush=True)
        for fault, data in found.items():
            path = options.findings / name / hashlib.sha256(data).hexdigest()[:10]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
            print(f"  {path.name}: {fault}", flush=True)
        faults += len(found)
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
