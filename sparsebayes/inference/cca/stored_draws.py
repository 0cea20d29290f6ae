"""The draws that a fit keeps, within the memory budget.

ArviZ gets as many features as the budget holds. ``to_numpyro`` needs every feature of a draw, and gets fewer draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...posterior.draws import BUDGET, FEWEST_DRAWS, Draws, Kind, Variable
from .model_selection import FittedPair
from .pairs import SampledPair
from .prepare import Prepared
from .problem import Options, Problem
from .result import Replay
from .ridge_posterior import RidgePosterior

_MAX_INDEPENDENT, _MIN_INDEPENDENT = 1000, 400  # draws of a ridge pair
_PRIOR_DRAWS = 200
_RIDGE_BUDGET, _REPLAY_BUDGET = BUDGET // 2, BUDGET // 8  # values
_NEEDED_INCLUSION = 0.01  # the intervals and credible sets of a sampled pair use the draws of features above this


class DrawPlan(NamedTuple):
    """Which draws are kept. Every pair has the same number, as they share their axes in ArviZ."""

    shape: tuple[int, int]  # chains, and the draws of each
    stride: int  # by which sampled chains are thinned
    features: np.ndarray  # the sorted positions, among the features that vary, of those that ArviZ gets
    n_replayed: int

    @property
    def n_draws(self) -> int:
        return self.shape[0] * self.shape[1]


class RidgeExtras(NamedTuple):
    """What is kept of a ridge pair for all the standardised features."""

    weights: np.ndarray  # (n_replayed, p)
    variance: np.ndarray  # (p,), over all the draws
    prior_correlation: np.ndarray  # draws from the prior


class StoredPair(NamedTuple):
    """One pair's kept draws. Arrays start with chain and draw."""

    weights: np.ndarray  # of the plan's features, standardised
    correlation: np.ndarray
    log_likelihood: np.ndarray
    log_prior: np.ndarray
    n_weights: np.ndarray  # the last axis has the numbers of non-zero weights in X and in Y
    rho: np.ndarray | None = None
    ridge: RidgeExtras | None = None


def plan_storage(pairs: list[FittedPair], inclusion: np.ndarray, structure: np.ndarray, max_selected: int) -> DrawPlan:
    """Return the plan. ``inclusion`` and the ``structure`` correlations are (pairs, p), and rank the features."""
    chains = [pair.posterior.draws.correlation.shape for pair in pairs if isinstance(pair.posterior, SampledPair)]
    is_ridge, p = np.array([isinstance(pair.posterior, RidgePosterior) for pair in pairs]), inclusion.shape[1]
    if chains:
        n_chains, length = chains[0]
        stride = max(1, n_chains * length // _MAX_INDEPENDENT) if is_ridge.any() else 1
        shape = n_chains, -(-length // stride)
    else:
        shape, stride = (1, int(np.clip(_REPLAY_BUDGET // p, _MIN_INDEPENDENT, _MAX_INDEPENDENT))), 1
    is_needed = (inclusion[~is_ridge] > _NEEDED_INCLUSION).any(axis=0)
    importance = (inclusion + np.abs(structure) * is_ridge[:, None]).max(axis=0) + 2 * is_needed
    affordable = (_RIDGE_BUDGET if is_ridge.any() else BUDGET) // (shape[0] * shape[1] * len(pairs))
    n_features = max(affordable, 2 * max_selected * len(pairs), int(is_needed.sum()))
    n_replayed = np.clip(_REPLAY_BUDGET // max(p * is_ridge.sum(), 1), FEWEST_DRAWS, _MAX_INDEPENDENT)
    return DrawPlan(shape, stride, np.sort(np.argsort(-importance, kind="stable")[:n_features]), int(n_replayed))


def stored_pair(pair: FittedPair, plan: DrawPlan, n_x: int, rng: np.random.Generator) -> StoredPair:
    """Return the planned draws of one pair. Those of a ridge pair are made here."""
    if isinstance(pair.posterior, RidgePosterior):
        return _stored_ridge(pair.posterior, plan, n_x, rng)
    draws, weights = pair.posterior.draws, pair.posterior.unit_weights

    def thinned(values: np.ndarray) -> np.ndarray:
        return values.reshape(*draws.correlation.shape, *values.shape[1:])[:, :: plan.stride]

    weights = weights[thinned(np.arange(weights.shape[0])).ravel()]
    n_weights = np.stack([np.diff(view.indptr) for view in (weights[:, :n_x], weights[:, n_x:])], axis=-1)
    return StoredPair(
        weights[:, plan.features].toarray().reshape(*plan.shape, -1),
        thinned(draws.correlation.ravel()),
        thinned(draws.log_likelihood.ravel()),
        thinned(draws.log_prior.ravel()),
        n_weights.reshape(*plan.shape, 2).astype(np.int64),
        None if draws.rho is None else thinned(draws.rho.ravel()),
    )


def _stored_ridge(posterior: RidgePosterior, plan: DrawPlan, n_x: int, rng: np.random.Generator) -> StoredPair:
    """Draw in blocks of ``plan.n_replayed``, so that wide views never have all their draws in memory."""
    count, p, blocks = max(plan.n_draws, plan.n_replayed, _MIN_INDEPENDENT), len(posterior.mode), []
    sums, squares = np.zeros(p), np.zeros(p)
    for start in range(0, count, plan.n_replayed):
        block = posterior.sample(rng, min(plan.n_replayed, count - start))
        if not start:
            replayed = block.weights
        sums, squares = sums + block.weights.sum(axis=0), squares + np.einsum("ij,ij->j", block.weights, block.weights)
        blocks.append(block._replace(weights=block.weights[:, plan.features]))
    weights, correlation, log_likelihood, log_prior = (
        np.concatenate(parts)[: plan.n_draws].reshape(*plan.shape, *parts[0].shape[1:])
        for parts in zip(*blocks, strict=True)
    )
    prior_correlation = posterior.sample_prior(rng, min(plan.n_replayed, _PRIOR_DRAWS)).correlation
    extras = RidgeExtras(replayed, np.maximum(squares - sums**2 / count, 0.0) / (count - 1), prior_correlation)
    n_weights = np.broadcast_to([n_x, p - n_x], (*plan.shape, 2))
    return StoredPair(weights, correlation, log_likelihood, log_prior, n_weights, ridge=extras)


def as_draws(pairs: list[FittedPair], stored: list[StoredPair], plan: DrawPlan, data: Prepared, n_x: int) -> Draws:
    """Return the draws for ArviZ, in the data's units. ``n_x`` counts X's constant features too.

    A constant feature has zero weights, and is kept only if every other feature is.
    """
    kept = features = np.flatnonzero(data.varying)[plan.features]
    weights = np.stack([each.weights for each in stored], axis=-1) / data.sd[kept, None]
    if len(kept) == data.varying.sum() < len(data.varying):
        features, of_kept = np.arange(len(data.varying)), weights
        weights = np.zeros((*plan.shape, len(features), len(pairs)))
        weights[:, :, kept] = of_kept
    coords = {"component": np.arange(len(pairs))}
    variables = {"correlation": Variable(("component",), np.stack([each.correlation for each in stored], axis=-1))}
    first_of_y = np.searchsorted(features, n_x)
    for view, part in (("x", slice(first_of_y)), ("y", slice(first_of_y, None))):
        variables[f"{view}_weights"] = Variable((f"{view}_feature", "component"), weights[:, :, part])
        coords[f"{view}_feature"] = features[part]
    stats = {
        "lp": np.sum([each.log_likelihood + each.log_prior for each in stored], axis=0),
        "n_weights": np.sum([each.n_weights.sum(axis=-1) for each in stored], axis=0),
        "total_log_likelihood": np.sum([each.log_likelihood for each in stored], axis=0),
    }
    is_sparse = np.array([pair.model == "sparse_canonical" for pair in pairs])
    if is_sparse.any():
        coords["sparse_component"], dims = np.flatnonzero(is_sparse), ("sparse_component",)
        counts = np.stack([stored[at].n_weights for at in coords["sparse_component"]], axis=-1)
        variables["rho"] = Variable(dims, np.stack([each.rho for each in stored if each.rho is not None], axis=-1))
        variables |= {f"{view}_n_included": Variable(dims, counts[:, :, at]) for at, view in enumerate("xy")}
    if not is_sparse.all():
        coords["scaled_component"] = others = np.flatnonzero(~is_sparse)
        scales = np.tile([pairs[at].scale for at in others], (*plan.shape, 1))
        variables["scale"] = Variable(("scaled_component",), scales)
        stats["weights_log_prior"] = np.sum([stored[at].log_prior for at in others], axis=0)
    kind: Kind = "independent" if all(each.ridge is not None for each in stored) else "mcmc"
    return Draws(kind, variables, coords, stats).thinned()


def as_replay(
    pairs: list[FittedPair],
    stored: list[StoredPair],
    plan: DrawPlan,
    problem: Problem,
    data: Prepared,
    options: Options,
) -> Replay:
    """Return what ``to_numpyro`` needs: whole draws of every pair, and the arguments that the data decided."""
    max_active, ridges = options.max_active(len(data.compact.rows), data.n), [s.ridge for s in stored if s.ridge]
    sampled = [pair.posterior.draws for pair in pairs if isinstance(pair.posterior, SampledPair)]
    n_slots = max([1, *(int(np.diff(draws.weights.indptr).max()) for draws in sampled)])
    shape = len(pairs), plan.n_replayed, n_slots
    features, weights, rho = np.full(shape, -1, np.int32), np.zeros(shape), np.zeros(shape[:2])
    for number, pair in enumerate(pairs):
        if isinstance(pair.posterior, SampledPair):
            draws = pair.posterior.draws
            chosen = np.arange(plan.n_replayed) * draws.correlation.size // plan.n_replayed
            rows: sparse.csr_array = draws.weights[chosen]
            is_used = np.arange(n_slots) < np.diff(rows.indptr)[:, None]
            features[number][is_used], weights[number][is_used] = rows.indices, rows.data
            rho[number] = 0.0 if draws.rho is None else draws.rho.ravel()[chosen]
    return Replay(
        pair_models=np.array([pair.model for pair in pairs], dtype=object),
        feature_sd=np.where(data.varying, data.sd, 0.0),
        n_residual_rows=data.n,
        n_covariates=len(problem.values) - data.n,
        max_active=max_active,
        is_latent=bool(data.is_latent),
        replay_features=features,
        replay_weights=weights,
        replay_rho=rho,
        replay_ridge_weights=np.stack([each.weights for each in ridges]) if ridges else None,
        ridge_prior_correlations=np.stack([each.prior_correlation for each in ridges]) if ridges else None,
    )
