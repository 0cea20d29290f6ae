"""The correlation of a pair on held-out samples, by five-fold cross-validation.

Each sample gets its two variates from the fold that held it out, and the correlation is over all the samples.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...data.folds import assign_folds
from .ridge import PrincipalAxes, RidgeCca
from .target import Views

N_FOLDS = 5


class Fold(NamedTuple):
    """A fold's training samples, standardised on their own, with the earlier pairs that they gave deflated."""

    features: Views
    scores: Views  # on ``axes``
    axes: list[PrincipalAxes]
    test_rows: np.ndarray  # (p, held-out samples), centred on the training mean
    norms: np.ndarray  # (p,) of the training rows before they were scaled; infinite for a constant one

    @classmethod
    def of(cls, views: Views, axes: list[PrincipalAxes], is_test: np.ndarray) -> "Fold":
        """Return the fold that holds out the samples in the mask ``is_test``."""
        rows = views.rows[:, ~is_test] - (mean := views.rows[:, ~is_test].mean(axis=1, keepdims=True))
        norms, bases = np.linalg.norm(rows, axis=1), views.bases[:, ~is_test]
        norms[norms < 1e-6] = np.inf
        scores = np.vstack([view.scores[:, ~is_test] for view in axes])
        scores -= scores.mean(axis=1, keepdims=True)
        return cls(
            Views(np.ascontiguousarray(rows / norms[:, None]), views.n_x, bases),
            Views(scores, len(axes[0].scores), bases),
            axes,
            views.rows[:, is_test] - mean,
            norms,
        )

    @property
    def n(self) -> int:
        """The number of training samples."""
        return self.features.rows.shape[1]

    def ridge_weights(self) -> np.ndarray:
        """Return the weights of ridge CCA, for the rows of ``features``."""
        return RidgeCca(self.axes, self.scores).weights() * np.where(np.isfinite(self.norms), self.norms, 0.0)

    def test_variates(self, weights: np.ndarray) -> np.ndarray:
        """Return both views' variates for the held-out samples, as two rows."""
        return self.features._replace(rows=self.test_rows).variates(weights / self.norms)

    def deflated(self, weights: np.ndarray, pair: int) -> "Fold":
        """Return the fold for the next pair, once pair number ``pair`` has these ``weights``."""
        features = self.features.deflated(weights, pair)
        return self._replace(features=features, scores=self.scores._replace(bases=features.bases))


class OutOfFold(NamedTuple):
    """One method's pair in every fold, and its held-out variates."""

    weights: list[np.ndarray]
    variates: np.ndarray  # (2, n), of unit length

    @property
    def correlation(self) -> float:
        return float(self.variates[0] @ self.variates[1])

    @property
    def influence(self) -> np.ndarray:
        """Each sample's influence on the correlation. The norm of this vector is the standard error."""
        x, y = self.variates
        return x * y - self.correlation * (x * x + y * y) / 2


class CrossValidation:
    """One split into folds, which serves every method and every pair."""

    def __init__(self, views: Views, axes: list[PrincipalAxes], rng: np.random.Generator) -> None:
        self._fold_of = assign_folds(views.rows.shape[1], N_FOLDS, rng)
        self._folds = [Fold.of(views, axes, self._fold_of == number) for number in np.unique(self._fold_of)]
        # The held-out variates of the earlier pairs follow a constant column.
        self._views, self._earlier = views, np.ones((2, len(self._fold_of), 1))

    def run(self, fit: Callable[[Fold], np.ndarray]) -> OutOfFold:
        """Return the result of ``fit``, which takes a fold and returns the weights of its features."""
        return self.evaluate([fit(fold) for fold in self._folds])

    def evaluate(self, weights: list[np.ndarray]) -> OutOfFold:
        """Return the result of these weights for each fold, with the earlier pairs' variates regressed out."""
        variates, reference = np.empty((2, len(self._fold_of))), None
        for number, (fold, fold_weights) in enumerate(zip(self._folds, weights, strict=True)):
            # A pair's sign is arbitrary, so each fold takes that of the first.
            on_all_samples = self._views.variates(fold_weights / fold.norms).ravel()
            reference = on_all_samples if reference is None else reference
            sign = 1 if on_all_samples @ reference >= 0 else -1
            variates[:, self._fold_of == number] = fold.test_variates(fold_weights) * sign
        for variate, earlier in zip(variates, self._earlier, strict=True):
            variate -= earlier @ np.linalg.lstsq(earlier, variate)[0]
        return OutOfFold(weights, variates / np.maximum(np.linalg.norm(variates, axis=1, keepdims=True), 1e-12))

    def deflate(self, chosen: OutOfFold) -> None:
        """Move on to the next pair."""
        pair = self._earlier.shape[2] - 1
        self._folds = [fold.deflated(weights, pair) for fold, weights in zip(self._folds, chosen.weights, strict=True)]
        self._earlier = np.concatenate([self._earlier, chosen.variates[..., None]], axis=2)
