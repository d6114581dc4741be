"""Where flexadr keeps its data unless told otherwise."""

import os
from pathlib import Path


def default_folder() -> Path:
    """FLEXADR_DATA, or else `flexadr` in the user's XDG data folder."""
    if chosen := os.environ.get("FLEXADR_DATA"):
        return Path(chosen)
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "flexadr"
