"""From the draws of a sampled pair to its estimate."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .target import RayleighPrior, Views

_CHECKED_INCLUSION = 0.3  # convergence is judged on the weights of features that are more probable than this


class PairDraws(NamedTuple):
    """The draws of one pair. Arrays are (chain, draw), and log densities are up to a constant."""

    weights: sparse.csr_array  # (chains * draws, p), chain after chain
    correlation: np.ndarray  # of the variates, or the Rayleigh quotient
    log_likelihood: np.ndarray
    log_prior: np.ndarray
    visits: np.ndarray | None  # the iterations at each temperature, if the sampler is tempered
    rho: np.ndarray | None = None  # only ``sparse_canonical`` has it

    @classmethod
    def of_rayleigh(
        cls, weights: sparse.csr_array, quotient: np.ndarray, prior: RayleighPrior, visits: np.ndarray | None = None
    ) -> "PairDraws":
        """Return draws of ``rayleigh_quotient``, with their log densities."""
        return cls(
            weights, quotient, prior.scale * quotient, prior.log_density(weights).reshape(quotient.shape), visits
        )


class SampledPair(NamedTuple):
    """A pair's estimate, whose variates have unit length, and its draws with their signs aligned to it."""

    estimate: np.ndarray  # (p,)
    inclusion_prob: np.ndarray  # (p,)
    draws: PairDraws
    unit_weights: sparse.csr_array  # ``draws.weights``, scaled in each view to give a variate of unit length

    def identified(self) -> list[np.ndarray]:
        """Return the draws on which convergence is judged: the likely features' weights, and the correlation."""
        likely = self.unit_weights[:, np.flatnonzero(self.inclusion_prob > _CHECKED_INCLUSION)]
        return [likely.toarray().reshape(*self.draws.correlation.shape, -1), self.draws.correlation]


def summarise_draws(draws: PairDraws, views: Views) -> SampledPair:
    """Return the pair whose estimate in each view is the leading eigenvector of the mean of aa' / a'a over draws a.

    That mean does not depend on the draws' signs, which the posterior leaves free.
    """
    estimate, scaled = np.zeros(len(views.rows)), []
    for part in views.split():
        view_weights = draws.weights[:, part]
        visited = np.unique(view_weights.indices)
        compact, rows = view_weights[:, visited], views.rows[part][visited]
        directions = _divide_rows(compact, (compact * compact).sum(axis=1))
        if len(visited):
            leading = np.linalg.eigh((directions.T @ directions).toarray())[1][:, -1]
            estimate[part][visited] = leading / np.linalg.norm(leading @ rows)
        scaled.append(_divide_rows(view_weights, np.sum((compact @ rows) ** 2, axis=1)))
    x_variate, y_variate = views.variates(estimate)
    estimate[views.n_x :] *= -1 if x_variate @ y_variate < 0 else 1
    estimate, unit_weights = with_standard_sign(estimate, views.n_x), sparse.hstack(scaled, format="csr")
    signs = sparse.diags_array(np.where(unit_weights @ estimate < 0, -1.0, 1.0))
    inclusion_prob = np.bincount(draws.weights.indices, minlength=len(estimate)) / unit_weights.shape[0]
    return SampledPair(estimate, inclusion_prob, draws._replace(weights=signs @ draws.weights), signs @ unit_weights)


def with_standard_sign(weights: np.ndarray, n_x: int) -> np.ndarray:
    """Return the weights or their negative, whichever makes X's largest weight positive."""
    return -weights if weights[np.argmax(np.abs(weights[:n_x]))] < 0 else weights


def sample_correlation(weights: np.ndarray, views: Views) -> float:
    """Return the absolute correlation of two variates of unit length, without deflation."""
    x_variate, y_variate = views.variates(weights)
    return min(abs(float(x_variate @ y_variate)), 1.0)


def likelihood_slope(correlation: float, n: int) -> float:
    """Return nr / (1 − r²), the slope in r of the normal profile log likelihood −n/2 log(1 − r²)."""
    r = float(np.clip(correlation, 0.01, 0.99))
    return n * r / (1 - r * r)


def _divide_rows(matrix: sparse.csr_array, squares: np.ndarray) -> sparse.csr_array:
    """Return each row divided by the root of its entry in ``squares``."""
    return sparse.diags_array(np.maximum(squares, 1e-300) ** -0.5) @ matrix
