"""Multiplying by a table's raw cells, in the form that is quickest for them."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

_FEWEST_COMPILED = 200_000  # stored cells, from which importing Numba pays
_MOST_COPIED = 20_000_000  # and up to which a second copy costs little memory
_SPARSE_SHARE = 0.2  # of a dense table's cells, under which it is quicker to skip its zeros


class Products:
    def __init__(self, values: Any) -> None:
        self._values, self._count = values, 0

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
    from .sparse_loops import times

    return times(matrix.indptr, matrix.indices, matrix.data, np.ascontiguousarray(weights, dtype=np.float64))
