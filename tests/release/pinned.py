"""The file that pins the public surface, and what a difference from it means."""

from pathlib import Path

from tests.release.python_surface import REQUIRED

FILE = Path(__file__).with_name("surface.txt")
RECORD = "python tests/release/record.py"
_HEAD = f"""# What flexadr has promised. To remove or change a line breaks somebody's work.
# `{RECORD}` writes it. A number is a parameter's position.
"""


def present():
    from tests.release import outer_surface, python_surface

    found = python_surface.surface() | outer_surface.surface()
    return {heading: set(lines) for heading, lines in found.items()}


def as_text(surface):
    parts = [_HEAD]
    for heading in sorted(surface):
        parts += [f"{heading}\n", *(f"    {line}\n" for line in sorted(surface[heading]))]
    return "".join(parts)


def recorded():
    surface = {}
    for line in FILE.read_text(encoding="utf-8").splitlines():
        if line.startswith(" "):
            next(reversed(surface.values())).add(line.strip())
        elif not line.startswith("#"):
            surface[line] = set()
    return surface


def _lacking(surface, other):
    found = [heading for heading in surface if heading not in other]
    shared = [heading for heading in surface if heading in other]
    return found + [f"{at}: {line}" for at in shared for line in surface[at] - other[at]]


def compare(old, new):
    """The breaks, and the harmless additions. A new demand on old callers is a break."""
    added = _lacking(new, old)
    demands = [line for line in added if line.endswith(REQUIRED)]
    breaks = [f"gone or changed: {line}" for line in _lacking(old, new)]
    breaks += [f"newly demanded: {line}" for line in demands]
    return sorted(breaks), sorted(set(added) - set(demands))


def complaint(old, new):
    """Empty if they agree."""
    breaks, additions = compare(old, new)
    parts = []
    if breaks:
        parts += ["This BREAKS the public surface. Keep the old form working beside the new."]
        parts += [f"  {line}" for line in breaks]
    if additions:
        parts += [f"The public surface has grown. If that is meant for good, run `{RECORD}`."]
        parts += [f"  new: {line}" for line in additions]
    return "\n".join(parts)
