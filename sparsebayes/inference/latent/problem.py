"""A table as PCA and factor analysis take it, and the units in which they fit it."""

from typing import Any, NamedTuple

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix
from ...data.matrix.operator import Cells, Matrix
from ...data.memory import require_memory
from ...errors import InputError, Notes, name_some
from ...posterior.loadings import Loadings, restore_features
from .cavi import CaviState
from .result import Scaling


class Problem(NamedTuple):
    cells: Cells
    features: np.ndarray  # their names, for messages


class Scaled(NamedTuple):
    """``matrix`` is the varying columns of ``(X - mean) / (scale * unit)``, whose median variance is one."""

    matrix: Matrix
    mean: np.ndarray
    scale: np.ndarray
    unit: float
    varying: np.ndarray

    @property
    def scaling(self) -> Scaling:
        variance = np.zeros(len(self.varying))
        variance[self.varying] = self.matrix.column_variance * (self.scale[self.varying] * self.unit) ** 2
        return Scaling(
            variance=variance,
            mean=self.mean,
            scale=self.scale,
            constant_features=~self.varying,
            n_samples=self.matrix.shape[0],
        )

    @property
    def log_units(self) -> np.ndarray:
        return np.log(self.scale[self.varying] * self.unit)

    @property
    def log_jacobian(self) -> float:
        """What to add to a log likelihood of the matrix to have it in the user's units."""
        return -float(np.sum(self.matrix.column_freedom * self.log_units))

    def with_learnt_mean(self, state: CaviState) -> "Scaled":
        """Correct the mean of each feature's observed cells for the scores of the samples that they come from."""
        if not isinstance(self.matrix, IncompleteMatrix):
            return self
        mean, shift = self.mean.copy(), np.vecdot(state.loadings, self.matrix.mean_by_feature(state.scores))
        mean[self.varying] -= shift * self.scale[self.varying] * self.unit
        return self._replace(mean=mean, matrix=self.matrix.about(mean))

    def loadings_in_units(self, loadings: Loadings) -> Loadings:
        return loadings.in_units(self.varying, self.scale * self.unit)

    def in_units(self, loadings: np.ndarray, noise_variance: Any) -> tuple[np.ndarray, np.ndarray]:
        scale = self.scale * self.unit
        noise_variance = restore_features(noise_variance[..., None], self.varying, scale**2)[..., 0]
        return restore_features(loadings, self.varying, scale), noise_variance

    def require_memory(self, k: int, work: str, way_round: str, full_rows: bool = True) -> None:
        """For coordinate ascent with ``k`` components. With gaps, ``full_rows`` have a covariance matrix each."""
        n, p = self.matrix.values.shape[0], self.matrix.shape[1]
        per_cell_grams = 4 * (n + p * full_rows) * k**2 * isinstance(self.matrix, IncompleteMatrix)
        require_memory((24 * p + 12 * n) * (k + 1) + per_cell_grams, work, way_round)


def scaled(problem: Problem, standardize: bool, notes: Notes) -> Scaled:
    operator, moments, counts, n_samples, n_missing = problem.cells
    variance = moments.sum_squares / np.maximum(counts - 1, 1)
    if not (varying := variance != 0).any():
        raise InputError("Every column of X is constant, so there is no variation to analyse.")
    if len(names := problem.features[~varying]):
        notes.alert(f"{len(names)} constant feature(s) were left out and cannot be selected: {name_some(names)}.")
    scale = np.where(varying & standardize, np.sqrt(variance), 1.0)
    unit = 1.0 if standardize else float(np.sqrt(np.median(variance[varying])))
    if n_missing:
        share = n_missing / (n_samples * len(varying))
        notes.add(f"{n_missing} cell(s), or {share:.1%}, are missing and were left out of the fit.")
    return Scaled(operator(moments, scale * unit, varying), moments.mean, scale, unit, varying)
