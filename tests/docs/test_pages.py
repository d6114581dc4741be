"""What the manual links to, imports and types exists, and is public."""

import re
from functools import cache

from tests.release.pinned import recorded
from tests.support.manual import PAGES, blocks_of
from tests.support.outside import REPOSITORY

LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")
ROOMS = "adapters|cli|conformance|core|flexibility|measurement|portfolio|profiles|simulation|vtn"
INNER = re.compile(rf"\bflexadr\.(?:(?:{ROOMS})\b[\w.]*|(?:ven|relay)(?:\.\w[\w.]*| import))")
LOGGERS = {"flexadr.vtn.supervisor"}


@cache
def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_links_lead_somewhere():
    astray = []
    for page in PAGES:
        for file, anchor in LINK.findall(page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                astray.append(f"{page.name}: {file}#{anchor}")
    assert astray == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_no_inner_module_is_shown():
    files = [*PAGES, *(REPOSITORY / "examples").rglob("*.py")]
    shown = [(file.name, name) for file in files for name in INNER.findall(file.read_text())]
    assert [(file, name) for file, name in shown if name not in LOGGERS] == []


def test_commands_that_are_shown_but_not_run_have_such_flags():
    surface, unknown = recorded(), []
    for page in PAGES:
        text = "".join(code for _, code in blocks_of(page, "console")).replace("\\\n", "")
        for line in re.findall(r"^\$ (?:\S+=\S+ |time )*(flexadr [^#\n]*)", text, re.MULTILINE):
            words = line.split()
            named = (f"command {' '.join(words[:count])}" for count in (4, 3, 2))
            known = next((surface[each] for each in named if each in surface), None)
            flags = {each.split()[0] for each in known or ()} | {"--help", "--version"}
            if not set(re.findall(r" (--[\w-]+)", line)) <= flags or (known is None and words[2:]):
                unknown.append(f"{page.name}: {line}")
    assert unknown == []
