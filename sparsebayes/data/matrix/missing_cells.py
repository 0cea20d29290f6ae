"""The positions of a table's missing cells, in forms whose cost is proportional to their number."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import DenseOrSparse

_MAX_GROUPS, _MAX_VIEW_PATTERNS = 12, 32
_MOST_EXACT_CELLS = 5000  # up to this many patterns times features, each pattern is its own group
_NEARLY_ALL = 0.9  # above this fraction of incomplete features, skipping the rest saves less than the copies cost
_DENSE_FRACTION = 0.1  # above this fraction of missing cells, a dense product is faster
_BEYOND_CHANCE = 1.3  # a margin over the largest singular value that random missingness is expected to give


class MissingCells:
    """The missingness pattern of a table.

    ``columns`` are the features that have a missing cell, or all of them if nearly all do, in which case indexing by
    ``selection`` makes no copy. ``by_row`` is the sparse indicator matrix of the missing cells, (samples, columns), and
    ``by_column`` is its transpose.
    """

    def __init__(self, missing: np.ndarray) -> None:
        self.columns = np.flatnonzero(missing.any(axis=0))
        self.selection: slice | np.ndarray = self.columns
        if len(self.columns) > _NEARLY_ALL * missing.shape[1]:
            self.columns, self.selection = np.arange(missing.shape[1]), slice(None)
        self._missing = missing[:, self.columns]
        self.by_row = sparse.csr_array(self._missing, dtype=float)
        self.by_column = sparse.csr_array(self.by_row.T)
        self.column_indices = self.by_column.indptr, self.by_column.indices
        self.views = np.zeros(missing.shape[1], dtype=int)  # each feature's view

    def sum_by_row(self, per_column: np.ndarray) -> np.ndarray:
        """Return, for each row, the sum of ``per_column`` over its missing cells."""
        return self._product(self.by_row, per_column, transposed=False)

    def sum_by_column(self, per_row: np.ndarray) -> np.ndarray:
        """Return, for each of ``columns``, the sum of ``per_row`` over its missing cells."""
        return self._product(self.by_column, per_row, transposed=True)

    def filled_with_product(self, per_row: np.ndarray, per_column: np.ndarray) -> sparse.csc_array:
        """Return ``by_row`` with the entries of ``per_row @ per_column.T`` in place of its ones."""
        from .missing_loops import products_at_missing  # only missing cells pay for importing Numba

        starts, indices = self.column_indices
        cells = products_at_missing(starts, indices, np.ascontiguousarray(per_column), np.ascontiguousarray(per_row))
        return sparse.csc_array((cells, indices, starts), self.by_row.shape)

    @cached_property
    def row_patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row with each distinct missingness pattern, and the index of each row's pattern."""
        return _distinct_rows(self._missing)

    @cached_property
    def groups(self) -> np.ndarray:
        """The group of each row, where the rows of a group have the same or similar missing cells.

        If there are too many patterns to keep apart, rows are grouped by the views that they lack. Groups are then
        split along their first principal component for as long as that is larger than random missingness would make it.
        """
        first, patterns = self.row_patterns
        if len(first) <= max(_MAX_GROUPS, _MOST_EXACT_CELLS // max(len(self.columns), 1)):
            return patterns
        members = self.views[:, None] == np.unique(self.views)
        first, groups = _distinct_rows(self.sum_by_row(1.0 * members[self.columns]) == members.sum(axis=0))
        groups = groups * (len(first) <= _MAX_VIEW_PATTERNS)
        splits = [_split(self.by_row[groups == each]) for each in range(groups.max() + 1)]
        while len(splits) < _MAX_GROUPS and splits[best := int(np.argmax([size for size, _ in splits]))][0]:
            groups[np.flatnonzero(groups == best)[splits[best][1]]] = len(splits)
            splits[best], new = (_split(self.by_row[groups == each]) for each in (best, len(splits)))
            splits.append(new)
        return groups

    @cached_property
    def group_rows(self) -> list[np.ndarray]:
        """The positions of the rows in each group."""
        return np.split(np.argsort(self.groups, kind="stable"), np.cumsum(np.bincount(self.groups))[:-1])

    @cached_property
    def group_counts(self) -> np.ndarray:
        """The number of missing cells of each column in each group, (columns, groups)."""
        members = sparse.csr_array((np.ones(len(self.groups)), (np.arange(len(self.groups)), self.groups)))
        return (self.by_column @ members).toarray()

    @cached_property
    def _dense(self) -> np.ndarray | None:
        return self._missing.astype(float) if self.by_row.nnz > _DENSE_FRACTION * self._missing.size else None

    def _product(self, indicators: DenseOrSparse, values: np.ndarray, transposed: bool) -> np.ndarray:
        if self._dense is not None:
            indicators = self._dense.T if transposed else self._dense
        return (indicators @ values.reshape(len(values), int(np.prod(values.shape[1:])))).reshape(
            indicators.shape[0], *values.shape[1:]
        )


def _distinct_rows(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    packed = np.ascontiguousarray(np.packbits(np.pad(missing, [(0, 0), (0, 1)]), axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True)[1:]


def _split(indicators: sparse.csr_array) -> tuple[float, np.ndarray]:
    """Return the indicators' leading singular value after centring, and a mask of the rows with a positive score.

    The value is zero if cells that are missing independently could have produced it.
    """
    n, rates = indicators.shape[0], indicators.mean(axis=0)
    direction, singular_value, scores = rates + rates**2, 0.0, np.zeros(n)
    for _ in range(12):
        scores = indicators @ direction - rates @ direction
        scores /= np.linalg.norm(scores) + 1e-300
        singular_value = float(np.linalg.norm(direction := indicators.T @ scores))
    variances = rates * (1 - rates)
    noise_level = np.sqrt(variances.sum()) + np.sqrt(n * variances.max(initial=0.0))
    return singular_value * (
        singular_value > _BEYOND_CHANCE * noise_level + 1e-6 and 0 < np.sum(scores > 0) < n
    ), scores > 0
