"""Factor analysis with a spike and slab on each loading, which also gives every other algorithm its start."""

import numpy as np
from scipy.special import expit

from ...data.matrix.operator import Matrix
from ..drivers.ascent import Control, Run
from ..latent.cavi import CaviState, prior_log_odds, without_smallest_component
from ..latent.restarts import (
    FIRST_AUTO_RANK,
    Start,
    continue_ascent,
    fit_from_start,
    has_many_factors,
    with_givens_moves,
)
from ..latent.svd import truncated_svd
from ..latent.target import NOISE_SHAPE
from .birth_moves import with_birth_moves
from .target import Target

PILOT_ITERATIONS = 21  # enough for two rounds of deletions
NEGLIGIBLE_EVIDENCE = 3.0
SURVIVING_SHARE = 0.75
SETTLING_ITERATIONS, RATE_UPDATES = 2, 10


def factor_limit(matrix: Matrix, max_factors: int) -> int:
    """Half of the samples and of the features are left to tell the noise."""
    return max(1, min(max_factors, matrix.shape[1] // 2, matrix.degrees_of_freedom // 2))


def fit_spike_slab(target: Target, max_factors: int, control: Control, rng: np.random.Generator) -> Run[CaviState]:
    """Double the number of factors while most survive a short run, then finish the best of those runs."""
    limit = factor_limit(target.matrix, max_factors)
    pilot = control._replace(max_iter=min(control.max_iter, PILOT_ITERATIONS))

    def pilot_run(rank: int) -> Run[CaviState]:
        return fit_from_start(target, pilot, True, _start(target, rank, rng))

    best = run = pilot_run(rank := min(FIRST_AUTO_RANK, limit))
    while run.state.mean.shape[1] > SURVIVING_SHARE * rank and rank < limit:
        run = pilot_run(rank := min(2 * rank, limit))
        best = max(best, run, key=lambda run: run.objective)
    if 0 < best.state.mean.shape[1] < rank and not has_many_factors(target, best.state):
        # Surplus columns start as random noise and nudge the axes. Without them the seed hardly matters.
        clean = pilot_run(best.state.mean.shape[1])
        best = clean if clean.objective > best.objective - NEGLIGIBLE_EVIDENCE else best
    best = with_givens_moves(target, control, True, continue_ascent(target, control, True, best))
    return _without_unearned(target, control, with_birth_moves(target, control, limit, best, rng))


def _without_unearned(target: Target, control: Control, run: Run[CaviState]) -> Run[CaviState]:
    """Delete factors that only the noise prior pays for.

    Its density rewards any fall in a noise variance as four more samples would. With few samples, that alone
    keeps factors in pure noise, so they are judged again without the reward.
    """

    def evidence(run: Run[CaviState]) -> float:
        return run.objective + (NOISE_SHAPE + 1) * np.sum(target.has_noise * np.log(run.state.noise_variance))

    settling = control._replace(max_iter=min(control.max_iter, SETTLING_ITERATIONS))
    while (proposal := without_smallest_component(run.state, target.prior)) is not None:
        smaller = continue_ascent(target, settling, True, Run(proposal, [], np.inf, False))
        if evidence(smaller) < evidence(run):
            break
        run = continue_ascent(target, control, True, smaller)
    return run


def with_noise_integrated(state: CaviState, target: Target) -> CaviState:
    """Inclusion probabilities that allow for doubt over each feature's noise variance.

    The ascent holds it at a mode that falls when a loading comes in, which then counts again in that loading's favour.
    With a few dozen samples, that lets in several times as many false loadings as the probabilities admit.
    """
    shape = NOISE_SHAPE + np.reshape(target.matrix.column_df, (-1, 1)) / 2
    # In noise variances: half the sum of squares that a loading explains, and half of what it leaves.
    explained = state.mean**2 / state.variance / 2
    left = np.maximum(shape + 1 - (1 - state.inclusion) * explained, 1e-3)
    evidence = np.where(target.has_noise, shape * np.log1p(explained / left), explained)
    evidence += np.log(state.variance / target.prior.per_feature(state.slab_variance)) / 2
    for _ in range(RATE_UPDATES):
        state = state._replace(inclusion=expit(prior_log_odds(state, target.prior) + evidence))
    return state


def _start(target: Target, rank: int, rng: np.random.Generator) -> Start:
    """PCA of the correlations, so that no feature counts for more by being noisy."""
    matrix, prior = target.matrix, target.prior
    n, p = matrix.degrees_of_freedom, matrix.shape[1]
    weights = matrix.column_squares
    if prior.blocks is not None:  # each block's chance correlations then reach equally far
        weights = weights * (1 + 2 * np.sqrt(prior.blocks.sizes / n))[prior.blocks.labels]
    left = truncated_svd(matrix, rank, rng, weights**-0.5).left
    residual = matrix.column_squares - np.sum(matrix.transpose_times(left) ** 2, axis=1)
    return Start(left * np.sqrt(n), prior.best_noise_variance(residual[:, None], (n - rank) * (1 - rank / p)))
