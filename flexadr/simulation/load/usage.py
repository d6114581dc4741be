"""What a process has used, where the system tells: on Linux. None stands for not known."""

import re
from contextlib import suppress
from pathlib import Path


def cpu_s(pid: int | None) -> float | None:
    """Of its living threads, to the nanosecond."""
    total_ns = 0
    for thread in Path(f"/proc/{pid}/task").glob("*/schedstat"):
        with suppress(OSError):
            total_ns += int(thread.read_text().split()[0])
    return total_ns / 1e9 or None


def peak_mib(pid: int | None) -> float | None:
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) / 1024
    return None
