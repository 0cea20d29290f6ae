"""Parameter-expanded coordinate ascent (PX-CAVI) for the spiked covariance model (Ning and Ning, 3.2 and S.1).

The variational family has a normal for each sample's scores w_i. Each loading l_jk is Normal(m_jk, v_jk) with
probability γ_jk, and otherwise zero. Under shared support a row has one indicator; otherwise each loading has its own
(batch PX-CAVI). With G = E[W'W], slab variances s_k and the normal slab, a step under per-component support is:

    Σ = (I + Σ_j E[l_j l_j'] / σ_j²)⁻¹                 E[w_i] = Σ Σ_j E[l_j] x_ij / σ_j²
    W ← W A and L ← L A⁻ᵀ, for the A that most raises the ELBO (the expansion)
    v_jk = 1 / (G_kk / σ_j² + 1 / s_k)                m_jk = v_jk (x_j' E[w_k] − Σ_{h ≠ k} G_kh γ_jh m_jh) / σ_j²
    logit γ_jk = E[logit κ_k] + (m_jk² / v_jk + log(v_jk / s_k)) / 2
    s_k = Σ_j γ_jk (m_jk² + v_jk) / Σ_j γ_jk          σ_j² = (E‖x_j − W l_j‖² + 2 b) / (df + 2 a + 2)

Here κ is the inclusion rate and the noise prior is inverse-gamma(a, b). PCA pools one σ² over all features. Every
update maximises the ELBO over what it changes. Without the expansion, these are Spence's updates (2020, appendix E).
With a noise variance for each feature, they are spike-and-slab factor analysis.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ...data.matrix.incomplete import IncompleteMatrix
from ...data.matrix.operator import Matrix
from ...posterior.alignment import descending_eigh
from ..drivers.ascent import Info
from . import missing
from .binary import WorkingResponse
from .missing_diagonal import ImplicitGrams, grouped_scores
from .rotations import inverse_root, outer_change
from .slabs import SLABS
from .target import PerFeature, Prior, Target

TINY = 1e-300


class CaviState(NamedTuple):
    """The variational parameters and point estimates, for n samples, p features and k components."""

    inclusion: np.ndarray  # (p, 1) under shared support, else (p, k)
    mean: np.ndarray  # (p, k), of a loading given that it is included
    variance: np.ndarray  # (p, k), likewise
    scores: np.ndarray  # (n, k) means
    score_covariance: np.ndarray  # (k, k) for every sample; where cells are missing, one for each group of them
    slab_variance: np.ndarray  # (k,), or (blocks, k)
    noise_variance: Any  # a number, or (p, 1) in factor analysis
    df: int  # the number of independent samples, of which centring uses one up
    # (p, k, k), with ``variance`` on its diagonal. Kept only for the shared normal slab where cells are missing,
    # since no one rotation then makes every row's covariance diagonal.
    row_covariance: np.ndarray | None = None
    group_sizes: np.ndarray | None = None  # unless each sample has a score covariance of its own
    working_response: WorkingResponse | None = None  # of the binary features, if there are any
    held_at_zero: np.ndarray | None = None  # blocks by components: where loadings are held at zero

    @property
    def loadings(self) -> np.ndarray:
        """The posterior mean of the loadings, (p, k)."""
        return self.inclusion * self.mean

    @property
    def score_gram(self) -> np.ndarray:
        """``E[W'W]`` over the independent samples, (k, k)."""
        return self.scores.T @ self.scores + self.df * self.sample_mean(self.score_covariance)

    def sample_mean(self, by_group: np.ndarray) -> np.ndarray:
        """Return the mean over samples of a quantity that has a value for each score covariance."""
        if self.score_covariance.ndim == 2:
            return by_group
        return (
            by_group.mean(0)
            if self.group_sizes is None
            else np.tensordot(self.group_sizes, by_group, 1) / len(self.scores)
        )


class Residual(NamedTuple):
    """Each feature's expected residual sum of squares, and its degrees of freedom."""

    squares: np.ndarray  # (p, 1): ``E ||X - W L'||^2`` for each feature
    df: np.ndarray  # (p, 1), or (1, 1) for all alike


class Elbo(NamedTuple):
    """The terms of the evidence lower bound. The middle three are negative KL divergences from the priors."""

    log_likelihood: float
    scores: float
    slabs: float
    indicators: float
    noise_prior: float


def init(
    target: Target, scores: np.ndarray, noise_variance: Any, working_response: WorkingResponse | None = None
) -> CaviState:
    """Return a first state, from (n, k) uncorrelated scores of unit variance."""
    matrix, prior = target.matrix, target.prior
    n, (p, k) = matrix.degrees_of_freedom, (matrix.shape[1], scores.shape[1])
    if (binary := target.binary) is not None:
        working_response = working_response or binary.initial_response()
        matrix, noise_variance = (
            binary.working_matrix(matrix, working_response),
            binary.with_precisions(noise_variance, working_response),
        )
    cross = matrix.transpose_times(scores)
    squares = (cross / n) ** 2
    # Weighting by size gives the variance of the few large loadings, not of the many near zero.
    slab_variance = prior.sums(squares**2) / (3 * prior.sums(squares) + TINY)
    slab_variance += prior.sums(np.broadcast_to(noise_variance, (p, 1))) / prior.sums(np.full((p, 1), n))
    if (fixed := prior.fixed_slab_variance(noise_variance)) is not None:
        slab_variance = np.full_like(slab_variance, fixed)
        if binary is not None and prior.blocks is not None:
            slab_variance[prior.blocks.labels[binary.columns]] = prior.log_odds_slab_variance
    state = CaviState(
        # Faint, broad factors would be deleted before a rate that starts low had risen.
        inclusion=np.full((p, 1 if prior.support == "shared" else k), 1 / p if prior.noise_rates is None else 0.5),
        mean=cross / n,
        variance=np.ones((p, k), order="F") * (noise_variance / n),
        scores=scores,
        score_covariance=np.zeros((k, k)),
        slab_variance=slab_variance,
        noise_variance=noise_variance,
        df=n,
        working_response=working_response,
    )
    return update_loadings(state, cross, state.score_gram, prior)


def step(
    state: CaviState, target: Target, expanded: bool = True, measure_change: bool = True
) -> tuple[CaviState, Info]:
    """Return the state after one sweep of every update, with its ELBO and how far it moved.

    The expansion is skipped unless ``expanded``. Without ``measure_change``, the change is reported as infinite.
    """
    prior = target.prior
    new = update_scores(state, working_matrix(state, target), prior)
    if target.adjusted is not None:  # the covariates' effects absorb the rest, and the prior prefers none
        new = new._replace(scores=target.adjusted.design.residual(new.scores))
    if expanded:
        new = expand(new, prior)
    matrix = working_matrix(new, target)
    cross, gram = matrix.transpose_times(new.scores), feature_gram(new, matrix)
    new = update_slab_variance(update_loadings(new, cross, gram, prior), prior)
    residual = expected_residual(new, cross, gram, matrix, prior)
    new = update_working_response(update_noise(new, residual, prior), target)
    objective = sum(elbo(new, residual, prior, target.has_noise))
    return new, Info(objective, change(state, new, prior) if measure_change else np.inf)


def working_matrix(state: CaviState, target: Target) -> Matrix:
    """Return the matrix that the updates fit: the data less the covariates' effects, with any working responses."""
    matrix = (
        target.matrix if target.adjusted is None else target.adjusted.given_factors(state.scores, state.loadings)[1]
    )
    return (
        matrix
        if target.binary is None or state.working_response is None
        else target.binary.working_matrix(matrix, state.working_response)
    )


def update_working_response(state: CaviState, target: Target) -> CaviState:
    """Return the state after one step on the binary features' working response, if there are any."""
    if (binary := target.binary) is None or state.working_response is None:
        return state
    inclusion, mean = state.inclusion[binary.columns], state.mean[binary.columns]
    loadings, variance = inclusion * mean, inclusion * ((1 - inclusion) * mean**2 + state.variance[binary.columns])
    covariance = state.score_covariance * (state.df / len(state.scores))
    score_term = np.vecdot(loadings @ covariance, loadings) + np.linalg.diagonal(covariance) @ variance.T
    if isinstance(target.matrix, IncompleteMatrix):
        score_term = score_term[target.matrix.missing_cells.groups]
    working_response = binary.updated(
        state.working_response, state.scores @ loadings.T, state.scores**2 @ variance.T + score_term
    )
    return state._replace(
        working_response=working_response, noise_variance=binary.with_precisions(state.noise_variance, working_response)
    )


def feature_gram(state: CaviState, matrix: Matrix) -> np.ndarray | ImplicitGrams:
    """Return ``E[W'W]`` over the samples in which each feature is observed.

    It is one (k, k) matrix for complete data. With missing cells it is (p, k, k), or implicit.
    """
    if not isinstance(matrix, IncompleteMatrix):
        return state.score_gram
    return (missing.feature_grams if state.group_sizes is None else ImplicitGrams)(
        matrix, state.scores, state.score_covariance
    )


def _diagonal(gram: np.ndarray | ImplicitGrams) -> np.ndarray:
    """Return the diagonal of each Gram matrix, (k,) or (p, k)."""
    return gram.diagonal if isinstance(gram, ImplicitGrams) else np.linalg.diagonal(gram)


def _quadratic_forms(rows: np.ndarray, gram: np.ndarray | ImplicitGrams) -> np.ndarray:
    """Return ``row @ G @ row`` for each of the (p, k) rows and its feature's Gram matrix G."""
    if isinstance(gram, ImplicitGrams):
        return gram.quadratic_forms(rows)
    return np.einsum("jk,jk->j", rows, (gram @ rows.T).T if gram.ndim == 2 else np.matvec(gram, rows))


def loading_gram(state: CaviState, prior: Prior, weights: PerFeature = 1.0) -> np.ndarray:
    """Return ``E[L' diag(weights) L]``, (k, k)."""
    weighted = state.inclusion * weights
    loadings = weighted * state.mean
    gram = loadings.T @ (state.mean if prior.support == "shared" else state.loadings)
    if state.row_covariance is not None:
        return gram + np.tensordot(weighted[:, 0], state.row_covariance, 1)
    np.fill_diagonal(gram, np.sum(loadings * state.mean + weighted * state.variance, axis=0))
    return gram


def update_scores(state: CaviState, matrix: Matrix, prior: Prior) -> CaviState:
    """Return the state with the best normal factor for each sample's scores."""
    if isinstance(matrix, IncompleteMatrix):
        weights, diagonal = state.inclusion / state.noise_variance, np.arange(state.mean.shape[1])
        partner = state.mean if prior.support == "shared" else state.loadings
        if (prior.support, prior.slab) != ("shared", "normal"):
            extra = weights * (state.mean * (state.mean - partner) + state.variance)
            by_feature = weights if prior.support == "shared" else np.ones((len(partner), 1)) / state.noise_variance
            scores, covariance = grouped_scores(matrix, state.scores, by_feature[:, 0], partner, extra)
            return state._replace(
                scores=scores, score_covariance=covariance, group_sizes=np.bincount(matrix.missing_cells.groups)
            )
        squares = (weights * state.mean)[:, :, None] * partner[:, None, :]
        if state.row_covariance is not None:
            squares += weights[:, :, None] * state.row_covariance
        squares[:, diagonal, diagonal] = weights * (state.mean**2 + state.variance)
        scores, covariance = missing.updated_scores(matrix, state.scores, weights * state.mean, squares)
        return state._replace(scores=scores, score_covariance=covariance)
    covariance = np.linalg.inv(loading_gram(state, prior, 1 / state.noise_variance) + np.eye(state.mean.shape[1]))
    scores = matrix.times(state.loadings / state.noise_variance) @ covariance
    return state._replace(scores=scores, score_covariance=covariance)


def expand(state: CaviState, prior: Prior) -> CaviState:
    """Return the state with the scores transformed one way and the loadings the other.

    The likelihood is unchanged, and the ELBO does not fall.
    """
    n = state.df
    if prior.support == "shared" and prior.slab == "normal":
        # Only this prior is closed under every linear map. The row covariances stop being diagonal,
        # but what follows needs only their diagonals, and the next update makes them so again.
        whiten = inverse_root(state.score_gram / n)
        colour = np.linalg.inv(whiten)
        rotation = descending_eigh(colour @ loading_gram(state, prior) @ colour)[1]
        state = _transformed(state, whiten @ rotation, colour @ rotation)
    else:
        state = _rescaled(state, np.sqrt(n / np.diag(state.score_gram)))
    if prior.learns_slab:
        return update_slab_variance(state, prior)
    return _rescaled(state, _best_score_scale(state, prior))


def _rescaled(state: CaviState, scale: np.ndarray) -> CaviState:
    """Return the state with each component's scores multiplied by ``scale``, and its loadings divided by it."""
    return state._replace(
        scores=state.scores * scale,
        score_covariance=state.score_covariance * np.outer(scale, scale),
        mean=state.mean / scale,
        variance=state.variance / scale**2,
        row_covariance=None if state.row_covariance is None else state.row_covariance / np.outer(scale, scale),
    )


def _transformed(state: CaviState, of_scores: np.ndarray, of_loadings: np.ndarray) -> CaviState:
    """Return the state with the scores and the loadings multiplied on the right by these (k, k) matrices."""
    rows = None if state.row_covariance is None else of_loadings.T @ state.row_covariance @ of_loadings
    return state._replace(
        scores=state.scores @ of_scores,
        score_covariance=of_scores.T @ state.score_covariance @ of_scores,
        mean=(of_loadings.T @ state.mean.T).T,
        variance=(of_loadings.T**2 @ state.variance.T).T if rows is None else np.linalg.diagonal(rows),
        row_covariance=rows,
    )


def _best_score_scale(state: CaviState, prior: Prior) -> np.ndarray:
    """Return the (k,) multipliers of unit-variance scores that best trade their prior against a fixed slab.

    Each is the root of the ELBO's derivative in the log of the multiplier.
    """
    slab, n = SLABS[prior.slab], state.df
    penalties = slab.power * slab.rate(state.slab_variance) * _slab_moments(state, prior)
    penalties = np.atleast_2d(penalties).sum(axis=0)  # over any blocks
    counts = np.broadcast_to(state.inclusion.sum(axis=0), penalties.shape)

    def derivative(log_scale: float, count: float, penalty: float) -> float:
        return n - count - n * np.exp(2 * log_scale) + penalty * np.exp(-slab.power * log_scale)

    return np.exp([brentq(derivative, -100, 100, pair) for pair in zip(counts, penalties, strict=True)])


def _slab_moments(state: CaviState, prior: Prior) -> np.ndarray:
    """Return ``Σ_j γ_jk E|l_jk| ** power`` over the features that share a slab."""
    return prior.sums(state.inclusion * SLABS[prior.slab].moment(state.mean, state.variance))


def prior_log_odds(state: CaviState, prior: Prior) -> np.ndarray:
    """Return the expected prior log odds of inclusion, in a form that broadcasts to ``state.inclusion``."""
    log_odds = prior.rate(len(state.mean)).log_odds(state.inclusion)
    return (
        log_odds if state.held_at_zero is None else np.where(prior.per_feature(state.held_at_zero), -np.inf, log_odds)
    )


def update_loadings(state: CaviState, cross: np.ndarray, gram: np.ndarray | ImplicitGrams, prior: Prior) -> CaviState:
    """Return the state with new loadings, updated for every feature at once and one component after another.

    ``cross`` is ``X' E[W]``, (p, k), and ``gram`` is what ``feature_gram`` returns.
    """
    slab, shared = SLABS[prior.slab], prior.support == "shared"
    diagonal, precision = _diagonal(gram), np.squeeze(1 / state.noise_variance)
    log_odds = prior_log_odds(state, prior)
    if isinstance(gram, np.ndarray) and gram.ndim == 3:
        mean, rows, evidence = missing.normal_rows(cross * precision, gram * precision, state.slab_variance)
        return state._replace(
            inclusion=expit(log_odds + evidence), mean=mean, variance=np.linalg.diagonal(rows), row_covariance=rows
        )
    mean, variance, inclusion = (np.empty_like(cross) for _ in range(3))
    # What a loading must explain depends on its neighbours' values given its own inclusion.
    others = np.array(state.mean if shared else state.loadings, order="F")
    product = gram.sweep(others) if isinstance(gram, ImplicitGrams) else lambda k: others @ gram[k]
    for k, slab_variance in enumerate(prior.per_feature(state.slab_variance).T):
        others[:, k] = 0.0
        linear, curvature = (cross[:, k] - product(k)) * precision, diagonal[..., k] * precision
        m, v = slab.posterior(linear, curvature, slab_variance)
        mean[:, k], variance[:, k], others[:, k] = m, v, m
        if not shared:
            inclusion[:, k] = expit(log_odds[..., k] + slab.evidence(linear, curvature, m, v, slab_variance))
            others[:, k] *= inclusion[:, k]
    if shared:
        gain = np.sum(mean * cross - variance * (diagonal / 2), axis=1) - _quadratic_forms(mean, gram) / 2
        evidence = gain * precision - slab.kl(mean, variance, state.slab_variance).sum(axis=1)
        inclusion = expit(log_odds + evidence[:, None])
    return state._replace(inclusion=inclusion, mean=mean, variance=variance)


def update_slab_variance(state: CaviState, prior: Prior) -> CaviState:
    """Return the state with the slab variances that maximise the ELBO, unless the prior fixes them."""
    if not prior.learns_slab:
        return state
    weighted = state._replace(inclusion=state.inclusion + TINY)
    moment = _slab_moments(weighted, prior) / prior.sums(weighted.inclusion)
    return state._replace(slab_variance=np.minimum(SLABS[prior.slab].best_variance(moment), prior.max_slab_variance))


def expected_residual(
    state: CaviState, cross: np.ndarray, gram: np.ndarray | ImplicitGrams, matrix: Matrix, prior: Prior
) -> Residual:
    """Return ``E‖x_j − W l_j‖²`` for each feature, over its observed cells."""
    loadings, diagonal = state.loadings, _diagonal(gram)
    partner = state.mean if prior.support == "shared" else loadings
    if state.row_covariance is None or isinstance(gram, ImplicitGrams):
        variance = loadings * (state.mean - partner) + state.inclusion * state.variance
        variance_term = variance @ diagonal if diagonal.ndim == 1 else np.vecdot(variance, diagonal)
    else:
        variance_term = state.inclusion[:, 0] * np.einsum("jkl,jkl->j", gram, state.row_covariance)
    fitted = _quadratic_forms(partner, gram) * (state.inclusion[:, 0] if prior.support == "shared" else 1.0)
    fitted -= 2 * np.einsum("jk,jk->j", loadings, cross)
    return Residual((matrix.column_squares + fitted + variance_term)[:, None], np.reshape(matrix.column_df, (-1, 1)))


def update_noise(state: CaviState, residual: Residual, prior: Prior) -> CaviState:
    """Return the state with the noise variances at their posterior modes."""
    if prior.noise_rates is not None:
        return state._replace(noise_variance=prior.best_noise_variance(*residual))
    squares, count = residual.squares.sum(), residual.df.mean() * len(state.mean)
    if prior.slab == "normal" and prior.slab_precision is not None:
        # A given precision is relative to the noise, so the loadings inform the noise too.
        squares += prior.slab_precision * _slab_moments(state, prior).sum()
        count += np.broadcast_to(state.inclusion, state.mean.shape).sum()
    noise_variance = prior.best_noise_variance(squares, count)
    if (fixed := prior.fixed_slab_variance(noise_variance)) is not None:
        state = state._replace(slab_variance=np.full_like(state.slab_variance, fixed))
    return state._replace(noise_variance=noise_variance)


def elbo(state: CaviState, residual: Residual, prior: Prior, has_noise: PerFeature = 1.0) -> Elbo:
    """Return the terms of the ELBO. ``has_noise`` masks out binary features, whose working response has their term."""
    n, (p, k), noise = state.df, state.mean.shape, state.noise_variance
    slab_kl = SLABS[prior.slab].kl(state.mean, state.variance, prior.per_feature(state.slab_variance))
    if state.row_covariance is not None:
        lost_entropy = np.log(state.variance).sum(axis=1) - np.linalg.slogdet(state.row_covariance)[1]
        slab_kl = slab_kl.sum(axis=1, keepdims=True) + lost_entropy[:, None] / 2
    deviance = np.sum(has_noise * (residual.df * np.log(2 * np.pi * noise) + residual.squares / noise))
    return Elbo(
        log_likelihood=-deviance / 2
        + (0.0 if state.working_response is None else state.working_response.log_likelihood),
        scores=(
            n * k + n * state.sample_mean(np.linalg.slogdet(state.score_covariance)[1]) - np.trace(state.score_gram)
        )
        / 2,
        slabs=-np.sum(state.inclusion * slab_kl),
        indicators=-prior.rate(p).kl(state.inclusion),
        noise_prior=prior.noise_log_prior(noise, has_noise),
    )


def change(before: CaviState, after: CaviState, prior: Prior) -> float:
    """Return the larger of two changes: that of any inclusion probability, and the relative one of the covariance."""
    if not after.mean.size:
        return 0.0
    loadings = after.loadings
    size = np.linalg.norm(loadings.T @ loadings) + np.mean(after.noise_variance)
    moved = outer_change(before.loadings, loadings) / size
    return max(moved, float(np.max(np.abs(after.inclusion - before.inclusion))))


def momentum_step(before: CaviState, state: CaviState, momentum: float) -> CaviState:
    """Return the state moved on by the fraction ``momentum`` of the step that led to it from ``before``."""
    inclusion = np.clip(state.inclusion + momentum * (state.inclusion - before.inclusion), 1e-12, 1.0)
    return state._replace(mean=state.mean + momentum * (state.mean - before.mean), inclusion=inclusion)


def _component_sizes(state: CaviState, prior: Prior) -> np.ndarray:
    """Return each component's sum of squared loadings. Blocks differ in units, so theirs are relative to the noise."""
    return np.sum(state.loadings**2 / (1.0 if prior.blocks is None else state.noise_variance), axis=0)


def without_smallest_component(state: CaviState, prior: Prior) -> CaviState | None:
    """Return the state without its smallest component, or ``None`` if it has none. This is the driver's move."""
    if not state.mean.size:
        return None
    return select_components(
        state, np.delete(np.arange(state.mean.shape[1]), np.argmin(_component_sizes(state, prior))), prior
    )


def select_components(state: CaviState, keep: np.ndarray, prior: Prior) -> CaviState:
    """Return the state with only the components at the positions ``keep``."""
    return state._replace(
        inclusion=state.inclusion if prior.support == "shared" else state.inclusion[:, keep],
        mean=state.mean[:, keep],
        variance=state.variance[:, keep],
        scores=state.scores[:, keep],
        score_covariance=state.score_covariance[..., keep[:, None], keep],
        slab_variance=state.slab_variance[..., keep],
        held_at_zero=None if state.held_at_zero is None else state.held_at_zero[:, keep],
        row_covariance=None if state.row_covariance is None else state.row_covariance[:, keep[:, None], keep],
    )
