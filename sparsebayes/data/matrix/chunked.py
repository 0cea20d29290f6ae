"""Tall Dask arrays. A variational fit depends on its data only through ``X.T @ X``, which one pass can sum."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from ...errors import InputError
from ..memory import require_memory
from ..validation import Labelled, check_cells, first_missing
from .operator import ColumnMoments, Matrix, column_moments, dense, without_rounding

CHUNK_CELLS = 2**23


class Scatter(NamedTuple):
    n: int
    mean: np.ndarray
    products: np.ndarray  # (p, p), about the mean


class CondensedMatrix(Matrix):
    """The p + 1 centred ``rows`` stand for ``n`` samples with the same ``X.T @ X``."""

    has_samples = False

    def __init__(self, rows: np.ndarray, n: int, moments: ColumnMoments, scale: Any, keep: np.ndarray) -> None:
        super().__init__(rows, moments._replace(mean=np.zeros_like(moments.mean)), scale, keep)
        self.shape = (n, self.shape[1])


def condense(data: Labelled) -> tuple[np.ndarray, ColumnMoments]:
    """The rows of a :class:`CondensedMatrix` and the moments of the data, from one pass."""
    import dask

    p = data.values.shape[1]
    require_memory(8 * p**2, f"Reading {p} features in chunks", "Keep fewer, or pass a SciPy sparse matrix.")
    parts = [task for _, task in _chunk_tasks(_scatter, data)]
    # A fixed tree of sums gives the same result on any number of workers.
    while len(parts) > 1:
        parts = [dask.delayed(_merged)(*parts[at : at + 2]) for at in range(0, len(parts), 2)]
    n, mean, products = parts[0].compute()
    moments = without_rounding(mean, np.diag(products), n)
    size = np.sqrt(moments.sum_squares)
    inverse = np.divide(1, size, out=np.zeros(p), where=size > 0)
    factor, pivots, rank, _ = dpstrf(products * inverse * inverse[:, None])
    root = np.triu(factor)[:, np.argsort(pivots)] * size
    root[rank:] = 0.0
    return Matrix.from_contrasts(root), moments


def map_rows(function: Callable[[Labelled], np.ndarray], data: Labelled, shape: tuple[int, ...]) -> Any:
    """A Dask array with ``function`` of each chunk, whose result for one sample has the given ``shape``."""
    import dask.array

    tasks = _chunk_tasks(function, data)
    return dask.array.concatenate([dask.array.from_delayed(task, (n, *shape), np.float64) for n, task in tasks])


def _chunk_tasks(function: Callable, data: Labelled) -> list[tuple[int, Any]]:
    import dask

    array = data.values.rechunk((max(1, CHUNK_CELLS // data.values.shape[1]), -1))
    # Made a task of its own, what all chunks share travels to a cluster once.
    shared = dask.delayed(partial(_on_chunk, function, data.features), traverse=False)
    tasks, start = [], 0
    for height, block in zip(array.chunks[0], array.to_delayed()[:, 0], strict=True):
        samples = None if data.samples is None else data.samples[start : start + height]
        tasks.append((height, dask.delayed(operator.call)(shared, block, start, samples)))
        start += height
    return tasks


def _on_chunk(function: Callable, features: np.ndarray | None, block: Any, start: int, samples: Any) -> Any:
    samples = start + np.arange(block.shape[0]) if samples is None else samples
    return function(check_cells(Labelled(block, features, samples), "X"))


def _scatter(chunk: Labelled) -> Scatter:
    if chunk.n_missing:
        raise InputError(
            f"X has a missing (NaN) cell at {first_missing(chunk)}. Data that are read in chunks must be complete: "
            "load them into memory, or drop those rows."
        )
    values = dense(chunk.values)
    centred = values - (mean := column_moments(values).mean)
    return Scatter(len(values), mean, centred.T @ centred)


def _merged(first: Scatter, second: Scatter | None = None) -> Scatter:
    """Chan, Golub and LeVeque's update, which loses no digits to a large mean."""
    if second is None:
        return first
    n, gap = first.n + second.n, second.mean - first.mean
    products = np.outer(gap, gap * (first.n * second.n / n))
    products += first.products
    products += second.products
    return Scatter(n, first.mean + gap * (second.n / n), products)
