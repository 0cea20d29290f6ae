"""Choosing how many threads to start, and keeping BLAS's threads from competing with them."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_LIMITING = threading.Lock()


def worker_count(n_jobs: int | None, n_tasks: int) -> int:
    """Return the number of threads for ``n_tasks``. ``n_jobs`` is as in scikit-learn, but None means every core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = cores if n_jobs is None else n_jobs if n_jobs > 0 else cores + 1 + n_jobs
    return max(1, min(wanted, n_tasks))


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("scipy.linalg")  # which brings a BLAS of its own
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the block.

    The limit applies to the whole process. A fit that finds it already set leaves it alone, since it would otherwise
    restore the limited value when it ends.
    """
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _LIMITING.release()
