"""Judging pairs: on held-out samples, and against shuffled ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...data.folds import assign_folds
from ..drivers.progress import progress_bar
from .many import Axes, Many
from .target import Views

N_FOLDS = 5


class Study(NamedTuple):
    """Some of the samples, centred on their own mean, with the pairs that they gave so far deflated."""

    features: Views
    coordinates: Views
    axes: list[Axes]
    held: np.ndarray  # the other samples' features
    size: np.ndarray  # of each feature's row, before it was scaled to unit length

    @classmethod
    def of(cls, views: Views, axes: list[Axes], held: np.ndarray) -> "Study":
        rows = views.rows[:, ~held] - (mean := views.rows[:, ~held].mean(axis=1, keepdims=True))
        size, bases = np.linalg.norm(rows, axis=1), views.bases[:, ~held]
        size[size < 1e-6] = np.inf
        coordinates = np.vstack([own.coordinates[:, ~held] for own in axes])
        coordinates -= coordinates.mean(axis=1, keepdims=True)
        return cls(
            Views(np.ascontiguousarray(rows / size[:, None]), views.n_x, bases),
            Views(coordinates, len(axes[0].coordinates), bases),
            axes,
            views.rows[:, held] - mean,
            size,
        )

    @property
    def n(self) -> int:
        return self.features.rows.shape[1]

    def many(self) -> Many:
        return Many(self.axes, self.coordinates)

    def ridge_weights(self) -> np.ndarray:
        return self.many().weights() * np.where(np.isfinite(self.size), self.size, 0.0)

    def held_out(self, weights: np.ndarray) -> np.ndarray:
        """Both views' variates."""
        return self.features._replace(rows=self.held).variates(weights / self.size)

    def without(self, weights: np.ndarray, pair: int) -> "Study":
        features = self.features.without(weights, pair)
        return self._replace(features=features, coordinates=self.coordinates._replace(bases=features.bases))


class Trial(NamedTuple):
    """One way of fitting a pair, in every fold."""

    weights: list[np.ndarray]
    variates: np.ndarray  # (2, n), of each sample from the fold that held it out

    @property
    def correlation(self) -> float:
        return float(self.variates[0] @ self.variates[1])

    @property
    def influence(self) -> np.ndarray:
        """Of each sample on the correlation."""
        x, y = self.variates
        return x * y - self.correlation * (x * x + y * y) / 2


class Folds:
    def __init__(self, views: Views, axes: list[Axes], rng: np.random.Generator) -> None:
        self._fold = assign_folds(views.rows.shape[1], N_FOLDS, rng)
        self._studies = [Study.of(views, axes, self._fold == each) for each in np.unique(self._fold)]
        self._views, self._earlier = views, np.ones((2, len(self._fold), 1))

    def trial(self, fit: Callable[[Study], np.ndarray]) -> Trial:
        return self.judged([fit(study) for study in self._studies])

    def judged(self, weights: list[np.ndarray]) -> Trial:
        """Its variates have unit length, and are without those of the earlier pairs."""
        variates, lead = np.empty((2, len(self._fold))), None
        for number, (study, own) in enumerate(zip(self._studies, weights, strict=True)):
            everywhere = self._views.variates(own / study.size).ravel()
            lead = everywhere if lead is None else lead
            variates[:, self._fold == number] = study.held_out(own) * (1 if everywhere @ lead >= 0 else -1)
        for variate, earlier in zip(variates, self._earlier, strict=True):
            variate -= earlier @ np.linalg.lstsq(earlier, variate)[0]
        return Trial(weights, variates / np.maximum(np.linalg.norm(variates, axis=1, keepdims=True), 1e-12))

    def deflate(self, trial: Trial) -> None:
        pair = self._earlier.shape[2] - 1
        self._studies = [study.without(own, pair) for study, own in zip(self._studies, trial.weights, strict=True)]
        self._earlier = np.concatenate([self._earlier, trial.variates[..., None]], axis=2)


def joint_p_value(
    statistics: Sequence[Callable[[np.ndarray], float]],
    n: int,
    n_permutations: int,
    rng: np.random.Generator,
    progress: bool,
) -> float:
    """Of the most extreme statistic, each in its own spread over all the orders.

    The true order is treated like any other throughout, so the test is exact whichever way of fitting is then chosen.
    """
    values = np.empty((n_permutations + 1, len(statistics)))
    with progress_bar("Permuting", progress, len(values)) as bar:
        for number, own in enumerate(values):
            order = rng.permutation(n) if number else np.arange(n)
            own[:] = [statistic(order) for statistic in statistics]
            bar.update()
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    extremes = np.max((values - middle) / np.maximum(high - low, 1e-9), axis=1)
    return float(np.mean(extremes >= extremes[0] - 1e-6))
