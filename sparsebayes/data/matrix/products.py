"""Multiplying by a table's raw cells, in the form that is quickest for them."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..threads import worker_count

_FEWEST_COMPILED = 200_000  # stored cells, from which importing Numba pays
_MOST_COPIED = 20_000_000  # and up to which a second copy costs little memory
_SPARSE_SHARE = 0.2  # of a dense table's cells, under which it is quicker to skip its zeros
_LANES = 16  # columns that the compiled loop takes at once; it is slow on a remainder
_THREAD_WORK = 2_000_000  # multiplications that pay for a thread


class Products:
    def __init__(self, values: Any) -> None:
        self._values, self._count = values, 0

    @property
    def has_own_threads(self) -> bool:
        return self._by_row_and_column is not None

    def times(self, weights: np.ndarray) -> np.ndarray:
        return self._values @ weights if (pair := self._compressed()) is None else _times(pair[0], weights)

    def transpose_times(self, scores: np.ndarray) -> np.ndarray:
        return (scores.T @ self._values).T if (pair := self._compressed()) is None else _times(pair[1], scores)

    def _compressed(self) -> tuple[Any, Any] | None:
        """Not for a first product, which may be the only one."""
        self._count += 1
        return self._by_row_and_column if self._count > 1 else None

    @cached_property
    def _by_row_and_column(self) -> tuple[Any, Any] | None:
        values = self._values
        stored = values.nnz if sparse.issparse(values) else np.count_nonzero(values)
        if not _FEWEST_COMPILED <= stored <= min(_MOST_COPIED, _SPARSE_SHARE * values.shape[0] * values.shape[1]):
            return None
        by_row = sparse.csr_array(values)
        return by_row, sparse.csr_array(by_row.T)


def _times(matrix: Any, weights: np.ndarray) -> np.ndarray:
    """Runs of rows with equal numbers of cells go to a thread each."""
    from .sparse_loops import add_product

    width, starts = weights.shape[1], matrix.indptr
    weights = np.pad(np.ascontiguousarray(weights, np.float64), [(0, 0), (0, -width % _LANES * (width > _LANES / 2))])
    product = np.zeros((matrix.shape[0], weights.shape[1]))
    n_threads = worker_count(None, matrix.nnz * weights.shape[1] // _THREAD_WORK)
    cuts = np.searchsorted(starts, np.linspace(0, matrix.nnz, n_threads + 1).astype(starts.dtype))

    def fill(first: int, end: int) -> None:
        add_product(product[first:end], starts[first:], matrix.indices, matrix.data, weights)

    with ThreadPoolExecutor(n_threads) as pool:
        others = pool.map(fill, cuts[1:-1], cuts[2:])
        fill(*cuts[:2])
        list(others)
    return product[:, :width]
