"""Records what a release promises.

python tests/release/record.py                  surface.txt, docs/api.md and docs/commands.md
python tests/release/record.py --stored 0.2.0   a new set of every stored format
"""

import argparse
import sys
from pathlib import Path
from types import ModuleType


def record_surface(allow_breaks):
    from tests.release import pinned, reference

    present = pinned.present()
    breaks, additions = pinned.compare(pinned.recorded(), present)
    if breaks and not allow_breaks:
        sys.exit(
            pinned.complaint(pinned.recorded(), present)
            + "\nNothing was written. For what no release has had, give --unreleased."
        )
    for path, text in {pinned.FILE: pinned.as_text(present), **reference.pages()}.items():
        path.write_text(text, encoding="utf-8")
    print(f"{len(additions)} added, {len(breaks)} removed or changed")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--stored", metavar="RELEASE", help="write stored/RELEASE instead")
    parser.add_argument(
        "--unreleased", action="store_true", help="allow a break, or replace a stored set"
    )
    given = parser.parse_args()
    if given.stored:
        from tests.release.stored_sets import write_set

        write_set(given.stored, replace=given.unreleased)
    else:
        record_surface(given.unreleased)


if __name__ == "__main__":
    sys.modules["tests"] = ModuleType("tests")  # another package installs one that would hide ours
    sys.modules["tests"].__path__ = [str(Path(__file__).resolve().parents[1])]
    main()
