"""Refusing work that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

from ..errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_NEGLIGIBLE_BYTES = 2**26


def available_bytes() -> int:
    """Return the free memory, within any limit that a container or the process's address space sets."""
    available = psutil.virtual_memory().available
    for limit in map(Path, _CONTAINER_LIMITS):
        if limit.is_file() and (text := limit.read_text().strip()).isdigit():
            available = min(available, int(text) - psutil.Process().memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        available = min(available, cap - psutil.Process().memory_info().vms)
    return available


def require_memory(n_floats: float, work: str, advice: str) -> None:
    """Raise an InputError if ``n_floats`` doubles do not fit in memory.

    The message names ``work`` and gives ``advice``.
    """
    needed = 8 * n_floats
    if needed > _NEGLIGIBLE_BYTES and needed > (available := available_bytes()):
        raise InputError(
            f"{work} needs about {needed / 2**30:.1f} GiB of memory and {available / 2**30:.1f} GiB is free. " + advice
        )
