"""Tells whether a workbook can be loaded whole in memory that is in proportion to its size.

calamine is many times faster than openpyxl, but it allocates the whole rectangle around a sheet's
cells and a copy of a shared text for each use, and a failed allocation ends the process. So it gets
only workbooks written in the usual way, whose needs can be told from their bytes.
"""

import re
import zipfile
from xml.parsers import expat

_MAX_CELLS = 16_000_000  # in the rectangle, at 32 bytes each
_FREE_CELLS = 300_000
_MAX_PART_BYTES = 200_000_000
# Other spellings of a cell, and a count of texts that would be reserved unseen.
_UNUSUAL = [re.compile(each) for each in (rb":c[\s/>]", rb'uniqueCount(?!="\d{1,7}")')]
_MARKS = (b"sheetData", b"uniqueCount", b"</si>")
_SHARED_TEXT = re.compile(rb"<si[\s/>]")
_PREFIXED_TEXT = re.compile(rb":si[\s/>]")


def is_compact(archive: zipfile.ZipFile, max_bytes: int) -> bool:
    """Every part is judged, since a sheet may have any name."""
    longest_text = text_uses = 0
    for member in archive.infolist():
        if member.file_size > _MAX_PART_BYTES or member.filename.lower().endswith("workbook.bin"):
            return False
        with archive.open(member) as file:
            part = file.read(member.file_size)
        if not member.filename.lower().endswith(".xml") and not any(m in part for m in _MARKS):
            continue  # such as a picture
        if any(each.search(part) for each in _UNUSUAL) or not _fits_a_rectangle(part):
            return False
        longest_text = max(longest_text, _longest_text(part))
        text_uses += part.count(b't="s"')
    return longest_text * text_uses <= max_bytes


def _fits_a_rectangle(part: bytes) -> bool:
    """Whether every cell names its place, inside a wide and short or a long and narrow area."""
    cells = min(_FREE_CELLS + len(part), _MAX_CELLS)
    for digits in (6, 5, 4, 3):
        width = cells // 10**digits
        if not width:
            continue
        letters = f"[A-{chr(ord('A') + min(width, 26) - 1)}]"
        if width >= 52:
            letters = f"[A-{chr(ord('A') + min(width // 26 - 1, 26) - 1)}]?[A-Z]"
        usual = rf' r="{letters}[1-9]\d{{0,{digits - 1}}}"(?: [st]="\w+")*+ ?/?>'
        if not re.search(rf"<c(?!{usual})[\s/>]".encode(), part):
            return True
    return False


def _longest_text(part: bytes) -> int:
    """At least the length of the part's longest shared text."""
    if _PREFIXED_TEXT.search(part):
        return len(part)
    if not _SHARED_TEXT.search(part):
        return 0
    try:
        expat.ParserCreate().Parse(part, True)
    except expat.ExpatError:
        return len(part)
    if b"<!" in part or part.find(b"<?", 5) >= 0:  # these can hide an end tag
        return len(part)
    return max(map(len, part.split(b"</si>")))
