"""The posterior of a matrix of loadings, whichever method found it."""

from typing import Any, NamedTuple

import numpy as np

from ..data.matrix.operator import Matrix
from .alignment import aligning_maps, descending_eigh


class Loadings(NamedTuple):
    """Arrays are features by components. A point estimate has neither ``slab_sd`` nor ``draws``."""

    inclusion: np.ndarray
    mean: np.ndarray
    slab_mean: Any = None  # of a variational fit, given inclusion
    slab_sd: Any = None
    draws: np.ndarray | None = None  # (chain, draw, p, k), aligned

    @classmethod
    def from_draws(cls, draws: np.ndarray, inclusion: np.ndarray, *, rotate: bool) -> "Loadings":
        """Align draws. ``inclusion`` holds each draw's conditional inclusion probabilities."""
        maps = aligning_maps(draws, rotate=rotate)
        aligned = draws @ maps
        inclusion = (inclusion if rotate else inclusion @ maps**2).mean(axis=(0, 1))
        return cls(inclusion, aligned.mean(axis=(0, 1)), draws=aligned)

    @classmethod
    def from_cavi(cls, state: Any) -> "Loadings":
        inclusion = np.array(np.broadcast_to(state.inclusion, state.mean.shape))
        return cls(inclusion, state.loadings, state.mean, np.sqrt(state.variance / score_reliability(state)))

    @property
    def estimate(self) -> np.ndarray:
        """The posterior mean where inclusion is more likely than not, and zero elsewhere."""
        return np.where(self.inclusion > 0.5, self.mean, 0.0)

    def on_principal_axes(self) -> "Loadings":
        """Rotate so that the estimate has orthogonal columns. Each row must have one inclusion probability."""
        estimate = self.estimate if self.estimate.any() else self.mean
        return self.mapped(descending_eigh(estimate.T @ estimate)[1])._replace(inclusion=self.inclusion)

    def mapped(self, matrix: np.ndarray) -> "Loadings":
        """Rotate, reorder, flip or pad the components."""
        return Loadings(
            self.inclusion @ matrix**2,
            self.mean @ matrix,
            None if self.slab_mean is None else self.slab_mean @ matrix,
            None if self.slab_sd is None else np.sqrt(self.slab_sd**2 @ matrix**2),
            None if self.draws is None else self.draws @ matrix,
        )

    def in_units(self, fitted: np.ndarray, scale: np.ndarray) -> "Loadings":
        rest = (None if values is None else restore_features(values, fitted, scale) for values in self[2:])
        inclusion = restore_features(self.inclusion, fitted, np.ones_like(scale))
        return Loadings(inclusion, restore_features(self.mean, fitted, scale), *rest)


def restore_features(values: np.ndarray, fitted: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Put back the rows that were not ``fitted``, as zeros, and multiply each row by its ``scale``."""
    if fitted.all():
        return values * scale[:, None]
    full = np.zeros((*values.shape[:-2], len(fitted), values.shape[-1]))
    full[..., fitted, :] = values * scale[fitted, None]
    return full


def score_reliability(state: Any) -> np.ndarray:
    """The share of each score's variance that the data determine.

    A mean-field fit lets all of it inform the loadings, so their variances are too small by this factor.
    """
    return np.maximum(np.sum(state.scores**2, axis=0) / np.diag(state.score_gram), 0.01)


def mixing_sd(sizes: np.ndarray, noise_variance: float, n: int, *, rotate: bool) -> np.ndarray:
    """How far the true loadings are expected to be from ``fitted @ I``, entry by entry of that matrix.

    A mean-field fit takes the sample covariance of the scores to be exactly the identity. Its sampling
    error, split between two components as alignment by rotation would split it, is what the fit
    leaves out. ``sizes`` are the components' squared norms.
    """
    alive = sizes > 0
    inflation = np.sqrt(1 + noise_variance / np.maximum(sizes, noise_variance)) * alive
    share = sizes / np.maximum(sizes + sizes[:, None], 1e-300) if rotate else np.zeros((len(sizes),) * 2)
    np.fill_diagonal(share, np.sqrt(0.5))
    return share * np.outer(inflation, inflation) / np.sqrt(n)


def marginal_sd(slab_mean: np.ndarray, slab_sd: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    return np.sqrt(slab_sd**2 + (slab_mean**2 + slab_sd**2) @ mixing**2)


def scale_correction(matrix: Matrix, loadings: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """The map that gives ``loadings`` the sizes and overlaps that the data alone would choose for their span.

    A shrinkage prior has a term for every feature, and the scores' prior only one for every sample. On wide data the
    first wins, so whole columns come out too small or too large, by more than their intervals allow.
    """
    weighted = loadings / noise_variance[:, None]
    error = np.linalg.pinv(loadings.T @ weighted, hermitian=True)
    scores = matrix.times(weighted) @ error
    values, vectors = np.linalg.eigh(scores.T @ scores / matrix.degrees_of_freedom - error)
    return vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T


def draw_variational(
    loadings: Loadings, mixing: np.ndarray, n_draws: int, rng: np.random.Generator, *, shared: bool
) -> np.ndarray:
    """One chain of independent draws."""
    p, k = loadings.mean.shape
    symmetric = np.triu(rng.standard_normal((n_draws, k, k)))
    symmetric += np.triu(symmetric, 1).mT
    draws = rng.standard_normal((n_draws, p, k))
    draws *= loadings.slab_sd
    draws += loadings.slab_mean
    draws = draws @ (np.eye(k) + mixing * symmetric)
    draws *= rng.random((n_draws, p, 1 if shared else k)) < loadings.inclusion
    return draws[None]
