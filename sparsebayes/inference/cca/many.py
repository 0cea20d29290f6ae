"""A pair that is spread over many features: the mode of ``models.ridge_canonical``, and a normal about it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular

from ...models.canonical_terms import RIDGE
from .target import Views

_MOST_EXACT, _MOST_AXES = 600, 300  # beyond the first, only so many principal components are used
_TESTED_AXES, _POWER_STEPS = 50, 4


def _leading_axes(rows: np.ndarray) -> np.ndarray:
    """By subspace iteration: a ridge needs only the span, and Lanczos takes far longer for so many vectors."""
    basis = np.linalg.qr(rows @ np.random.default_rng(0).normal(size=(rows.shape[1], _MOST_AXES + 10)))[0]
    for _ in range(3):
        basis = np.linalg.qr(rows @ (rows.T @ basis))[0]
    return basis @ np.linalg.svd(basis.T @ rows, full_matrices=False)[0][:, :_MOST_AXES]


class Axes(NamedTuple):
    """A view's rows are ``features @ coordinates``, and ``features`` has orthonormal columns."""

    features: np.ndarray  # (p, r)
    coordinates: np.ndarray  # (r, n), by falling size
    ridge: float

    @classmethod
    def of(cls, rows: np.ndarray, n: int) -> "Axes":
        if min(rows.shape) > _MOST_EXACT:
            features = _leading_axes(rows)
        else:
            is_wide = len(rows) > rows.shape[1]
            squares, vectors = np.linalg.eigh(rows.T @ rows if is_wide else rows @ rows.T)
            real = np.flatnonzero(squares > 1e-10 * squares[-1])[::-1]
            features = rows @ vectors[:, real] / np.sqrt(squares[real]) if is_wide else vectors[:, real]
        return cls(features, features.T @ rows, RIDGE * len(rows) / (n - 1))


class Normal(NamedTuple):
    """About the weights: ``factors @ shared + own * independent``, for standard normal vectors."""

    factors: np.ndarray  # (p, m)
    own: np.ndarray  # (p,)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.sum(self.factors**2, axis=1) + self.own**2)


class Many:
    """``views`` has the coordinates of some samples on the ``axes``, in place of their features."""

    def __init__(self, axes: list[Axes], views: Views) -> None:
        self._axes, self._rows, self._maps, self._whitened = axes, [views.rows[part] for part in views.split()], [], []
        for own, rows, deflated in zip(axes, self._rows, views.deflated_rows(), strict=True):
            root = np.linalg.cholesky(rows @ rows.T + own.ridge * np.eye(len(rows)))
            self._maps.append(solve_triangular(root, np.eye(len(root)), lower=True))
            self._whitened.append(self._maps[-1] @ deflated)

    def statistic(self, order: np.ndarray) -> float:
        """Nearly the largest shrunken correlation, with Y's samples in this order."""
        x, y = (own[:_TESTED_AXES] for own in self._whitened)
        across = x @ y.take(order, axis=1).T
        square = across @ across.T
        for _ in range(_POWER_STEPS):
            square = square @ square
        return float(np.trace(square) ** (0.5 ** (_POWER_STEPS + 1)))

    def weights(self) -> np.ndarray:
        """Of the features, for variates of unit length."""
        across = self._whitened[0] @ self._whitened[1].T
        left = eigh(across @ across.T, subset_by_index=[len(across) - 1] * 2)[1][:, 0]
        own = [direction @ each for direction, each in zip((left, left @ across), self._maps, strict=True)]
        return np.concatenate(
            [
                axes.features @ (each / max(np.linalg.norm(each @ rows), 1e-300))
                for axes, each, rows in zip(self._axes, own, self._rows, strict=True)
            ]
        )

    def normal(self, slope: float) -> Normal:
        """Laplace's approximation, given the likelihood's ``slope`` in the correlation.

        The likelihood knows of one pair. Towards each rival, the variance is raised to Anderson's (1999) for several.
        """
        left, values, right = np.linalg.svd(self._whitened[0] @ self._whitened[1].T)
        slope = max(slope * values[0], 1.0)
        # A rival pair that is nearly as strong can take this one's place, but no more than that.
        ratio = np.minimum(values[1:] / max(values[0], 1e-300), np.sqrt(1 - (1 + slope) ** -0.5))
        sizes, rivals = [len(left) - 1, len(right) - 1], np.arange(len(ratio))
        mixing = np.eye(sum(sizes))
        sd = np.sqrt(1 + ratio**2 - 2 * (ratio * values[0]) ** 2) / (1 - ratio**2)
        mixing[rivals, rivals], mixing[sizes[0] + rivals, rivals] = sd, ratio * sd
        mixing[sizes[0] + rivals, sizes[0] + rivals] = np.sqrt(1 - ratio**2) * sd
        factors, own = [], []
        for side, (axes, directions) in enumerate(zip(self._axes, (left.T, right), strict=True)):
            weights = directions @ self._maps[side]
            size = np.sqrt(slope) * max(np.linalg.norm(weights[0] @ self._rows[side]), 1e-300)
            factors.append(axes.features @ (weights[1:].T @ np.split(mixing, sizes[:1])[side]) / size)
            own.append(np.sqrt(np.maximum(1 - np.sum(axes.features**2, axis=1), 0.0) / axes.ridge) / size)
        return Normal(np.vstack(factors), np.concatenate(own))
