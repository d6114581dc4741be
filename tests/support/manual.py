"""The README and the pages of the manual."""

import re

from tests.support.outside import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]


def blocks_of(page, languages):
    """Each as (language, code). `languages` is a pattern, such as "sh|python"."""
    return re.findall(rf"^```({languages})\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)
