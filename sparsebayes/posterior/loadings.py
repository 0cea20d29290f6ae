"""The posterior of a matrix of loadings, whichever method found it."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .alignment import aligning_maps, descending_eigh


class ScoreMoments(Protocol):
    """A variational state's mean scores E[Z], (samples, components), and their expected Gram matrix E[Z' Z]."""

    @property
    def scores(self) -> np.ndarray: ...
    @property
    def score_gram(self) -> np.ndarray: ...


class MeanFieldState(ScoreMoments, Protocol):
    """The parts of a coordinate ascent state from which the loadings' posterior is read."""

    @property
    def inclusion(self) -> np.ndarray: ...
    @property
    def mean(self) -> np.ndarray: ...
    @property
    def variance(self) -> np.ndarray: ...
    @property
    def loadings(self) -> np.ndarray: ...


class Loadings(NamedTuple):
    """The posterior of the loadings, in arrays of (features, components).

    A variational fit has ``slab_mean`` and ``slab_sd``, a sampled fit has ``draws``, and a point estimate has neither.
    """

    inclusion: np.ndarray
    mean: np.ndarray
    slab_mean: Any = None  # a variational fit's mean of each loading, given that it is included
    slab_sd: Any = None
    draws: np.ndarray | None = None  # (chain, draw, p, k), aligned

    @classmethod
    def from_draws(cls, draws: np.ndarray, inclusion: np.ndarray, *, rotate: bool) -> "Loadings":
        """Align draws, (chain, draw, p, k), and average them.

        ``inclusion`` holds each draw's conditional probabilities.
        """
        maps = aligning_maps(draws, rotate=rotate)
        aligned = draws @ maps
        inclusion = (inclusion if rotate else inclusion @ maps**2).mean(axis=(0, 1))
        return cls(inclusion, aligned.mean(axis=(0, 1)), draws=aligned)

    @classmethod
    def from_cavi(cls, state: MeanFieldState) -> "Loadings":
        """Return the posterior of a mean-field fit, with its variances divided by :func:`score_reliability`."""
        inclusion = np.array(np.broadcast_to(state.inclusion, state.mean.shape))
        return cls(inclusion, state.loadings, state.mean, np.sqrt(state.variance))

    @property
    def estimate(self) -> np.ndarray:
        """The posterior mean where inclusion is more likely than not, and zero elsewhere."""
        return np.where(self.inclusion > 0.5, self.mean, 0.0)

    def on_principal_axes(self) -> "Loadings":
        """Rotate so that the estimate has orthogonal columns. Each row must have one inclusion probability."""
        estimate = self.estimate if self.estimate.any() else self.mean
        return self.mapped(descending_eigh(estimate.T @ estimate)[1])._replace(inclusion=self.inclusion)

    def mapped(self, matrix: np.ndarray) -> "Loadings":
        """Return the posterior of ``loadings @ matrix``, which rotates, reorders, flips or pads the components."""
        return Loadings(
            self.inclusion @ matrix**2,
            self.mean @ matrix,
            None if self.slab_mean is None else self.slab_mean @ matrix,
            None if self.slab_sd is None else np.sqrt(self.slab_sd**2 @ matrix**2),
            None if self.draws is None else self.draws @ matrix,
        )

    def in_units(self, fitted: np.ndarray, scale: np.ndarray) -> "Loadings":
        """Return the posterior in the data's units, with rows of zeros for the features that were not ``fitted``."""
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


def marginal_sd(slab_mean: np.ndarray, slab_sd: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Return each included loading's standard deviation, (p, k), with the error of :func:`mixing_sd` added."""
    return np.sqrt(slab_sd**2 + (slab_mean**2 + slab_sd**2) @ mixing**2)


def draw_variational(
    loadings: Loadings, mixing: np.ndarray, n_draws: int, rng: np.random.Generator, *, shared: bool
) -> np.ndarray:
    """Return independent draws of the loadings as one chain, (1, n_draws, p, k).

    Each slab draw is multiplied by ``I + E``, where ``mixing`` holds the standard deviations of E. With a ``shared``
    support, a row has one inclusion indicator.
    """
    p, k = loadings.mean.shape
    symmetric = np.triu(rng.standard_normal((n_draws, k, k)))
    symmetric += np.triu(symmetric, 1).mT
    draws = rng.standard_normal((n_draws, p, k))
    draws *= loadings.slab_sd
    draws += loadings.slab_mean
    draws = draws @ (np.eye(k) + mixing * symmetric)
    draws *= rng.random((n_draws, p, 1 if shared else k)) < loadings.inclusion
    return draws[None]
