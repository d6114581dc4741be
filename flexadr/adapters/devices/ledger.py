"""Which devices hold a command of ours, on disk before the first write, for after a crash."""

import asyncio
from dataclasses import asdict, dataclass, field
from pathlib import Path

from flexadr.adapters.devices.points import Value
from flexadr.adapters.stored_json import load_record, save_record
from flexadr.core.errors import InputError

VERSION = 1


@dataclass(slots=True)
class Entry:
    """For one asset. `before` has the values to put back, and `writes` counts those of `day`."""

    held: bool = False
    written_s: float = 0.0  # since 1970
    before: dict[str, Value] = field(default_factory=dict)
    day: int = 0
    writes: dict[str, int] = field(default_factory=dict)


class Ledger:
    """Without a path it is in memory. Raises `InputError` for a file that cannot be used."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._turn = path, asyncio.Lock()
        record = load_record(path, VERSION) if path else {}
        try:
            self.entries = {name: Entry(**each) for name, each in record.get("assets", {}).items()}
        except (TypeError, AttributeError):
            raise InputError(f"{path} is damaged; move it away to start afresh") from None

    def entry(self, asset: str) -> Entry:
        return self.entries.setdefault(asset, Entry())

    async def save(self) -> None:
        """Raises `OSError`."""
        if self._path is not None:
            await asyncio.shield(self._save(self._path))

    async def _save(self, path: Path) -> None:
        async with self._turn:
            record = {"assets": {name: asdict(each) for name, each in self.entries.items()}}
            await asyncio.to_thread(save_record, path, VERSION, record)
