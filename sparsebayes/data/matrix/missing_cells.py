"""Where a table's missing cells are, in the forms that make their cost proportional to their number."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

_MOST_GROUPS, _MOST_VIEW_PATTERNS = 12, 32
_MOST_EXACT_CELLS = 5000  # of patterns by features, under which each pattern is a group
_DENSE_SHARE = 0.1  # of gaps, from which a dense product is the quicker


class MissingCells:
    """``columns`` are the features that have any. ``by_column`` and ``by_row`` are ones at the gaps among those."""

    def __init__(self, missing: np.ndarray) -> None:
        self.columns = np.flatnonzero(missing.any(axis=0))
        self._missing = missing[:, self.columns]
        self.by_row = sparse.csr_array(self._missing, dtype=float)
        self.by_column = sparse.csr_array(self.by_row.T)
        self.views = np.zeros(missing.shape[1], dtype=int)  # rows that lack different ones are not grouped

    def sum_by_row(self, per_column: np.ndarray) -> np.ndarray:
        return self._product(self.by_row, per_column, turned=False)

    def sum_by_column(self, per_row: np.ndarray) -> np.ndarray:
        return self._product(self.by_column, per_row, turned=True)

    def filled_with_product(self, per_row: np.ndarray, per_column: np.ndarray) -> Any:
        """``by_row``, with the entries of ``per_row @ per_column.T`` in place of its ones."""
        from .missing_loops import products_at_missing  # only gaps pay for importing Numba

        starts, others = self.by_row.indptr, self.by_row.indices
        cells = products_at_missing(starts, others, np.ascontiguousarray(per_row), np.ascontiguousarray(per_column))
        return sparse.csr_array((cells, others, starts), self.by_row.shape)

    @cached_property
    def row_patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """One row with each distinct set of gaps, and each row's place among those."""
        return _distinct(self._missing)

    @cached_property
    def groups(self) -> np.ndarray:
        """For each row, a group whose gaps are the same or, if there are too many sets, alike but for chance."""
        first, patterns = self.row_patterns
        if len(first) <= max(_MOST_GROUPS, _MOST_EXACT_CELLS // max(len(self.columns), 1)):
            return patterns
        members = self.views[:, None] == np.unique(self.views)
        first, groups = _distinct(self.sum_by_row(1.0 * members[self.columns]) == members.sum(axis=0))
        groups = groups * (len(first) <= _MOST_VIEW_PATTERNS)
        splits = [_split(self.by_row[groups == each]) for each in range(groups.max() + 1)]
        while len(splits) < _MOST_GROUPS and splits[best := int(np.argmax([size for size, _ in splits]))][0]:
            groups[np.flatnonzero(groups == best)[splits[best][1]]] = len(splits)
            splits[best], new = (_split(self.by_row[groups == each]) for each in (best, len(splits)))
            splits.append(new)
        return groups

    @cached_property
    def group_rows(self) -> list[np.ndarray]:
        return np.split(np.argsort(self.groups, kind="stable"), np.cumsum(np.bincount(self.groups))[:-1])

    @cached_property
    def group_counts(self) -> np.ndarray:
        """Of gaps: columns by groups."""
        members = sparse.csr_array((np.ones(len(self.groups)), (np.arange(len(self.groups)), self.groups)))
        return (self.by_column @ members).toarray()

    @cached_property
    def _dense(self) -> np.ndarray | None:
        return self._missing.astype(float) if self.by_row.nnz > _DENSE_SHARE * self._missing.size else None

    def _product(self, ones: Any, values: np.ndarray, turned: bool) -> np.ndarray:
        if self._dense is not None:
            ones = self._dense.T if turned else self._dense
        return (ones @ values.reshape(len(values), int(np.prod(values.shape[1:])))).reshape(
            ones.shape[0], *values.shape[1:]
        )


def _distinct(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    packed = np.ascontiguousarray(np.packbits(np.pad(missing, [(0, 0), (0, 1)]), axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True)[1:]


def _split(gaps: Any) -> tuple[float, np.ndarray]:
    """The rows on one side of their gaps' first principal component, and its size, or zero if chance could give it."""
    n, shares = gaps.shape[0], gaps.mean(axis=0)
    direction, size, scores = shares + shares**2, 0.0, np.zeros(n)
    for _ in range(12):
        scores = gaps @ direction - shares @ direction
        scores /= np.linalg.norm(scores) + 1e-300
        size = float(np.linalg.norm(direction := gaps.T @ scores))
    variances = shares * (1 - shares)
    by_chance = np.sqrt(variances.sum()) + np.sqrt(n * variances.max(initial=0.0))
    return size * (size > 1.3 * by_chance + 1e-6 and 0 < np.sum(scores > 0) < n), scores > 0
