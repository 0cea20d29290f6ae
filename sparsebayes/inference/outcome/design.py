"""Standardised columns, less the covariates, in the basis where the background's covariance is diagonal."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...data.matrix.basis import NEGLIGIBLE, centre, covariate_basis
from ...data.matrix.operator import BLOCK_CELLS, dense
from ...data.memory import require_memory

_FEWEST_CARRIERS = 3.0  # the effective number of samples behind a feature's variance


class Samples(NamedTuple):
    """The rows of the design: which of the user's each is, and the root of its weight."""

    rows: np.ndarray
    root: np.ndarray
    places: np.ndarray  # of each of the user's, among these


class Design(NamedTuple):
    """The basis starts with ``free``, which spans the intercept and the covariates. The columns are zero there."""

    columns: np.ndarray  # features by basis
    eigenvalues: np.ndarray
    basis: np.ndarray  # rows by basis
    mean: np.ndarray
    inverse_sd: np.ndarray  # zero for a feature that is constant, or that the covariates give
    overlap: np.ndarray  # features by free: what was projected out
    from_free: np.ndarray  # from those coordinates to the intercept and each covariate's coefficient

    @property
    def n_free(self) -> int:
        return self.overlap.shape[1]

    @property
    def n_usable(self) -> int:
        return int(np.count_nonzero(self.inverse_sd))


def make_design(X: Any, covariates: np.ndarray, samples: Samples) -> Design:
    n, p = len(samples.rows), X.shape[1]
    needed = (1 + (n > p)) * n * p + 5 * min(n, p) ** 2
    require_memory(needed, "The rotated copy of X", "Keep fewer features or samples.")
    free, from_free = covariate_basis(covariates[samples.rows], samples.root)
    stored, (mean, inverse_sd), overlap = np.empty((p, n)), np.empty((2, p)), np.empty((p, free.shape[1]))
    X, weights = X.tocsc() if sparse.issparse(X) else X, samples.root**2
    for part in _blocks(p, n):
        block = stored[part]
        block[:] = dense(X[:, part])[samples.rows].T
        mean[part], squares = centre(block, weights)
        trust = _trust(block, weights, squares)
        block *= samples.root
        overlap[part] = block @ free
        if free.shape[1] > 1:
            block -= overlap[part] @ free.T
        is_usable = (np.vecdot(block, block) > NEGLIGIBLE * squares) & (squares > 0)
        inverse_sd[part] = trust * np.sqrt(weights.sum() / np.where(is_usable, squares, np.inf))
        block *= inverse_sd[part, None]
    columns, eigenvalues, basis = (_rotate_wide if n <= p + free.shape[1] else _rotate_tall)(stored, free)
    eigenvalues = np.pad(eigenvalues, (free.shape[1], 0))
    return Design(columns, eigenvalues, basis, mean, inverse_sd, overlap * inverse_sd[:, None], from_free)


def _trust(centred: np.ndarray, weights: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """One, but for a feature that lies at a floor in most samples, and owes its variance to one or two others.

    Those say little of its scale, unless they agree, as a mutation's carriers do. At unit variance, a new sample's
    value could be dozens of times the largest seen, and would swamp its prediction.
    """
    shares = centred**2 / np.where(squares > 0, squares, np.inf)[:, None]
    carriers, trust = 1 / np.maximum(shares**2 @ weights, 1e-300), np.ones(len(centred))
    rare, total = np.flatnonzero(carriers < _FEWEST_CARRIERS), weights.sum()
    ends = [(centred[rare] == end(centred[rare], axis=1, keepdims=True)) @ weights for end in (np.min, np.max)]
    fewer, more = np.sort(ends, axis=0)
    rare = rare[(more > total / 2) & ~((fewer >= 2) & np.isclose(fewer + more, total))]
    trust[rare] = np.maximum((carriers[rare] - 1) / (_FEWEST_CARRIERS - 1), 0.03) ** 2
    return trust


def _blocks(count: int, size: int) -> Iterator[slice]:
    step = max(64, BLOCK_CELLS // size)
    return (slice(start, start + step) for start in range(0, count, step))


def _spectrum(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = linalg.eigh(gram, overwrite_a=True, check_finite=False, driver="evd")
    kept = values > NEGLIGIBLE * values[-1]
    return values[kept], vectors[:, kept]


def _signs(vectors: np.ndarray) -> np.ndarray:
    """Fixed by the samples, so that the order of the features changes no draw."""
    return np.where(np.sqrt(np.arange(len(vectors))) @ vectors < 0, -1.0, 1.0)


def _rotate_wide(stored: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The result takes the place of ``stored``."""
    values, vectors = _spectrum(stored.T @ stored)
    vectors *= _signs(vectors)
    turn = np.hstack([np.zeros_like(free), vectors])
    columns = stored.ravel()[: len(stored) * turn.shape[1]].reshape(len(stored), -1)
    for part in _blocks(*stored.shape):
        columns[part] = stored[part] @ turn
    return columns, values, np.hstack([free, vectors])


def _rotate_tall(stored: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, vectors = _spectrum(stored @ stored.T)
    basis = np.empty((len(free), free.shape[1] + len(values)))
    basis[:, : free.shape[1]], own = free, basis[:, free.shape[1] :]
    for part in _blocks(len(free), len(stored)):
        own[part] = stored[:, part].T @ (vectors / np.sqrt(values))
    own *= (signs := _signs(own))
    return np.pad(vectors * signs * np.sqrt(values), [(0, 0), (free.shape[1], 0)]).copy("C"), values, basis
