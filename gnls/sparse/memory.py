"""How much memory there is, so that what cannot fit is refused before it is allocated."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from ..linalg.operator import USE_PRODUCTS

# Taken where the system does not say.
ASSUMED_BYTES = 16 * 2**30
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Return the least of the machine's memory, its container's limit and this process's."""
    if sys.platform == "win32":
        return ASSUMED_BYTES
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=ASSUMED_BYTES)


def too_large(what: str, needed: float) -> MemoryError:
    """Return the error that refuses to allocate `needed` bytes."""
    return MemoryError(
        f"{what} would need at least {needed / 1e9:.3g} GB, which is too much for the "
        f"{memory_limit() / 1e9:.3g} GB of memory here. {USE_PRODUCTS}"
    )


def require_room(entries: int, bytes_per_entry: int, limit: int | None = None) -> None:
    """Raise an error if a sparse factor would exceed the `limit`, which by default is looked up."""
    if bytes_per_entry * entries > (limit or memory_limit()):
        raise too_large(f"A sparse factor with {entries:,} entries", bytes_per_entry * entries)
