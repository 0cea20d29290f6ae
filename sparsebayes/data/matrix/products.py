"""Multiplying by a table's raw values, dense or sparse, in whichever form is fastest."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import DenseOrSparse, is_sparse
from ..threads import worker_count

_MIN_COMPILED = 200_000  # with fewer stored cells, importing Numba costs more than it saves
_MAX_COPIED = 20_000_000  # with more, a transposed copy takes too much memory
_MAX_DENSITY = 0.2  # below this density, it is faster to skip a dense table's zeros
_LANES = 16  # the compiled loop takes this many columns at once, and is slow on a remainder
_THREAD_WORK = 2_000_000  # the number of multiplications that justifies a thread


class Products:
    """Products with a matrix and with its transpose. A mostly zero matrix gets a compiled, threaded sparse product."""

    def __init__(self, values: DenseOrSparse) -> None:
        self._values, self._count = values, 0

    @property
    def has_own_threads(self) -> bool:
        return self._by_row_and_column is not None

    def times(self, weights: np.ndarray) -> np.ndarray:
        return self._values @ weights if (pair := self._compressed()) is None else _times(pair[0], weights)

    def transpose_times(self, scores: np.ndarray) -> np.ndarray:
        return (scores.T @ self._values).T if (pair := self._compressed()) is None else _times(pair[1], scores)

    def _compressed(self) -> tuple[sparse.csr_array, sparse.csr_array] | None:
        """Return the matrix and its transpose as CSR where that pays, which it does not for a single product."""
        self._count += 1
        return self._by_row_and_column if self._count > 1 else None

    @cached_property
    def _by_row_and_column(self) -> tuple[sparse.csr_array, sparse.csr_array] | None:
        values = self._values
        stored = values.nnz if is_sparse(values) else np.count_nonzero(values)
        if not _MIN_COMPILED <= stored <= min(_MAX_COPIED, _MAX_DENSITY * values.shape[0] * values.shape[1]):
            return None
        by_row = sparse.csr_array(values)
        return by_row, sparse.csr_array(by_row.T)


def _times(matrix: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return ``matrix @ weights``. Each thread takes a run of rows with an equal number of stored cells."""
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
