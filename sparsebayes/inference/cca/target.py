"""Two views as one factor of their correlation matrix, so that no features x features matrix is needed."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

TEMPERATURES = 1 / np.array([1.0, 0.9, 0.8, 0.7, 0.6])  # Zhu and Atchadé's ladder


class Views(NamedTuple):
    """The correlation of features i and j is ``rows[i] @ rows[j]``. The first ``n_x`` features are X's.

    Earlier pairs are deflated from the correlations between the views, by projecting each view's variate off the
    basis of its earlier variates. A basis has orthonormal or zero columns. Compiled JAX code has tracers in each field.
    """

    rows: np.ndarray  # (p, m)
    n_x: int
    bases: np.ndarray  # (2, m, pairs - 1)

    @classmethod
    def from_rows(cls, rows: np.ndarray, n_x: int, n_pairs: int = 1) -> "Views":
        """Return views from which nothing is deflated yet."""
        return cls(rows, n_x, np.zeros((2, rows.shape[1], n_pairs - 1)))

    def split(self) -> tuple[slice, slice]:
        """Return the positions of X's features and of Y's."""
        return slice(0, self.n_x), slice(self.n_x, None)

    def deflated_rows(self) -> list[np.ndarray]:
        """Return each view's rows, with the earlier variates projected out."""
        parts = [self.rows[part] for part in self.split()]
        return [
            rows - rows @ basis @ basis.T if basis.any() else rows
            for rows, basis in zip(parts, self.bases, strict=True)
        ]

    def variates(self, weights: np.ndarray | sparse.csr_array) -> np.ndarray:
        """Return both views' variates, of shape (2, ..., m), for weights of shape (..., p)."""
        return np.stack([weights[..., part] @ self.rows[part] for part in self.split()])

    def deflated(self, weights: np.ndarray, pair: int) -> "Views":
        """Return the views with the variates of these weights as column ``pair`` of the bases."""
        bases = self.bases.copy()
        for basis, variate in zip(bases, self.variates(weights), strict=True):
            variate = variate - basis @ (variate @ basis)
            basis[:, pair] = variate / max(np.linalg.norm(variate), 1e-8)
        return self._replace(bases=bases)

    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the (p, p) matrices A and B of the Rayleigh quotient."""
        in_x, deflated = np.arange(len(self.rows)) < self.n_x, np.vstack(self.deflated_rows())
        same_view = in_x[:, None] == in_x
        return deflated @ deflated.T * ~same_view, self.rows @ self.rows.T * same_view


class RayleighPrior(NamedTuple):
    """The arguments of ``models.rayleigh_quotient``."""

    scale: float
    slab_precision: float
    spike_precision: float
    sparsity: float

    def log_density(self, weights: sparse.csr_array) -> np.ndarray:
        """Return the log prior density of each row of selected weights, up to a constant."""
        cost = self.sparsity * np.log(weights.shape[1]) + np.log(2 * np.pi / self.slab_precision) / 2
        return -cost * np.diff(weights.indptr) - self.slab_precision * (weights * weights).sum(axis=1) / 2


class RayleighTarget(NamedTuple):
    """The Rayleigh-quotient quasi-posterior of one pair."""

    views: Views
    prior: RayleighPrior
    max_active: int  # the most features in the pair
