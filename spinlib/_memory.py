"""A guard against boxes that do not fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_BYTES = 64 * 2**30  # where the system does not say


def _installed_bytes() -> int:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_BYTES)


def require_memory(needed_bytes: float, what: str) -> None:
    """Raise before allocating `what` if it would take most of the machine's memory."""
    allowed = 0.8 * _installed_bytes()
    if needed_bytes > allowed:
        raise ValueError(
            f"{what} needs about {needed_bytes / 1e9:.3g} GB of memory; "
            f"at most {allowed / 1e9:.3g} GB can be used on this machine"
        )
