"""Names the folder in which a running site or community keeps its data."""

import hashlib
import re


def marked_name(name: str, origin: str) -> str:
    """The name, made safe, and a mark that tells apart namesakes of another `origin`."""
    mark = hashlib.sha256(origin.encode()).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9_-]+', '-', name)[:40]}-{mark}"
