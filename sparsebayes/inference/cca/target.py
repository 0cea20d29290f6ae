"""Two views as one factor of their correlation matrix, so that no features x features matrix is needed."""

from typing import Any, NamedTuple

import numpy as np

TEMPERATURES = 1 / np.array([1.0, 0.9, 0.8, 0.7, 0.6])


class Views(NamedTuple):
    """The correlation of features i and j is ``rows[i] @ rows[j]``. The first ``n_x`` features are X's.

    Earlier pairs are deflated from the correlations between the views, by projecting each view's variate
    off its own basis. A basis has orthonormal or zero columns.
    """

    rows: Any  # (p, m)
    n_x: Any
    bases: Any  # (2, m, pairs)

    @classmethod
    def from_rows(cls, rows: np.ndarray, n_x: int, n_pairs: int = 1) -> "Views":
        return cls(rows, n_x, np.zeros((2, rows.shape[1], n_pairs - 1)))

    def split(self) -> tuple[slice, slice]:
        return slice(0, self.n_x), slice(self.n_x, None)

    def deflated_rows(self) -> list[np.ndarray]:
        parts = [self.rows[part] for part in self.split()]
        return [
            rows - rows @ basis @ basis.T if basis.any() else rows
            for rows, basis in zip(parts, self.bases, strict=True)
        ]

    def variates(self, weights: np.ndarray) -> np.ndarray:
        return np.stack([weights[part] @ self.rows[part] for part in self.split()])

    def without(self, weights: np.ndarray, pair: int) -> "Views":
        bases = self.bases.copy()
        for basis, variate in zip(bases, self.variates(weights), strict=True):
            variate = variate - basis @ (variate @ basis)
            basis[:, pair] = variate / max(np.linalg.norm(variate), 1e-8)
        return self._replace(bases=bases)

    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices A and B of the Rayleigh quotient."""
        in_x, deflated = np.arange(len(self.rows)) < self.n_x, np.vstack(self.deflated_rows())
        same = in_x[:, None] == in_x
        return deflated @ deflated.T * ~same, self.rows @ self.rows.T * same


class Prior(NamedTuple):
    """The arguments of ``models.rayleigh_quotient``."""

    scale: float
    slab_precision: float
    spike_precision: float
    sparsity: float


class Target(NamedTuple):
    views: Views
    prior: Prior
    n_slots: int  # the most features in one pair

    def log_density(self, weights: Any, quotient: np.ndarray) -> np.ndarray:
        """Up to a constant, of draws whose sparse ``weights`` have a row each."""
        prior = self.prior
        cost = prior.sparsity * np.log(weights.shape[1]) + np.log(2 * np.pi / prior.slab_precision) / 2
        penalty = cost * np.diff(weights.indptr) + prior.slab_precision * (weights * weights).sum(axis=1) / 2
        return prior.scale * quotient - penalty.reshape(quotient.shape)
