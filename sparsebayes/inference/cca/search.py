"""Greedy search for sparse pairs, which starts the chains and, on permuted data, gives p-values.

All starts advance together as stacks of small matrices. A set of features is a row of positions, padded with -1.
"""

from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..drivers.progress import progress_bar
from .target import Prior, Target

N_STARTS, SHORTLIST = 20, 4
WEIGHT_COST = 1.5  # in nats, about, of fitting one more weight
EXPLORING = 0.4  # a feature that earns this share of its cost is tried, since it may displace another
STEEPEST = 1.5  # times the likelihood's slope; at 1, the sparse prior loses many real features
BLOCK_CELLS = 2**22


class Candidates(NamedTuple):
    """Distinct local optima, best first."""

    weights: np.ndarray  # (candidates, p)
    objective: np.ndarray


class _View(NamedTuple):
    rows: np.ndarray
    deflated: np.ndarray


def find_candidates(target: Target) -> Candidates:
    views, prior, max_selected = target
    sides = [_View(views.rows[part], rows) for part, rows in zip(views.split(), views.deflated_rows(), strict=True)]
    objective, sets, values = _search(sides, prior, max_selected)
    weights = np.zeros((len(objective), len(views.rows)))
    for offset, positions, own in zip((0, views.n_x), sets, values, strict=True):
        start, slot = np.nonzero(positions >= 0)
        weights[start, offset + positions[start, slot]] = own[start, slot]
    distinct = np.unique(weights != 0, axis=0, return_index=True)[1]
    order = distinct[np.argsort(-objective[distinct])]
    return Candidates(weights[order], objective[order])


def likelihood_slope(correlation: Any, n_samples: int) -> Any:
    """Of the normal log likelihood, ``-n / 2 * log(1 - r**2)``: the scale at which the quasi-likelihood matches it."""
    r = np.clip(correlation, 0.01, 0.99)
    return n_samples * r / (1 - r * r)


def with_fair_scale(target: Target, n_samples: int) -> tuple[Target, Candidates]:
    """Lower the prior's scale for a weak pair, where it would take chance gains in correlation for evidence."""
    candidates = find_candidates(target)
    for _ in range(2):  # chance features raise the first search's correlation
        x, y = target.views.variates(candidates.weights[0])
        limit = STEEPEST * likelihood_slope(abs(x @ y) / np.sqrt((x @ x) * (y @ y)), n_samples)
        if limit >= target.prior.scale:
            break
        target = target._replace(prior=target.prior._replace(scale=float(limit)))
        candidates = find_candidates(target)
    return target, candidates


def permutation_p_value(target: Target, n_permutations: int, rng: np.random.Generator, progress: bool) -> float:
    """How often the search does as well with Y's samples shuffled. The views must have a column per sample.

    It stops at the twentieth such shuffle, when the answer is already large (Besag and Clifford 1991).
    """
    views, prior, max_selected = target
    x, y = (_View(views.rows[part], rows) for part, rows in zip(views.split(), views.deflated_rows(), strict=True))
    observed, as_good = _search([x, y], prior, max_selected)[0].max(), 0
    # BLAS threads only get in each other's way on small products.
    threads = 1 if len(x.rows) * len(y.rows) < BLOCK_CELLS else None
    with progress_bar("Permuting", progress, n_permutations) as bar, threadpool_limits(threads, "blas"):
        for done in range(1, n_permutations + 1):
            order = rng.permutation(y.rows.shape[1])
            rows = y.rows.take(order, axis=1)
            shuffled = _View(rows, rows if y.deflated is y.rows else y.deflated.take(order, axis=1))
            as_good += _search([x, shuffled], prior, max_selected)[0].max() >= observed - 1e-9
            if as_good == 20:
                return 20 / done
            bar.update()
    return (as_good + 1) / (n_permutations + 1)


def _strongest_pairs(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The features of X with the highest correlations, and each one's partner in Y; or the reverse if X has fewer."""
    if len(x) < len(y):
        return _strongest_pairs(y, x)[::-1]
    strength, y = np.empty(len(x)), y.astype(np.float32)
    for start in range(0, len(x), height := max(1, BLOCK_CELLS // len(y))):
        block = x[start : start + height].astype(np.float32) @ y.T
        strength[start : start + height] = np.maximum(block.max(axis=1), -block.min(axis=1))
    best = np.argsort(-strength)[:N_STARTS]
    return np.stack([best, np.abs(x[best].astype(np.float32) @ y.T).argmax(axis=1)])


def _search(sides: list[_View], prior: Prior, max_selected: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each start's best objective, with its two sets and their weights."""
    cost = (prior.sparsity * np.log(sum(len(side.rows) for side in sides)) + WEIGHT_COST) / prior.scale
    pairs = _strongest_pairs(sides[0].deflated, sides[1].deflated)
    sets = np.full((*pairs.shape, max_selected), -1)
    sets[:, :, 0] = pairs
    best, best_sets, best_values = np.full(pairs.shape[1], -np.inf), sets.copy(), np.zeros(sets.shape)
    active, stale = np.arange(len(best)), np.zeros(len(best), int)
    while len(active):
        current = sets[:, active]
        sizes = np.sum(current >= 0, axis=2)
        correlation, values, losses, additions, gains = _assess(sides, current[..., : sizes.max()])
        objective = correlation - cost * sizes.sum(axis=0)
        improved = objective > best[active] + 1e-12
        best[active[improved]], best_sets[:, active[improved]] = objective[improved], current[:, improved]
        best_values[:, active[improved], : sizes.max()] = values[:, improved]
        stale[active] = np.where(improved, 0, stale[active] + 1)

        losses[sizes == 1] = np.inf
        starts, weak_side, strong_side = np.arange(len(active)), losses.min(axis=2).argmin(axis=0), gains.argmax(axis=0)
        weak_slot = losses[weak_side, starts].argmin(axis=1)
        remove = losses[weak_side, starts, weak_slot] < cost
        add = ~remove & (gains.max(axis=0) > EXPLORING * cost) & (sizes.sum(axis=0) < max_selected)
        last = sizes[weak_side, starts] - 1
        sets[weak_side[remove], active[remove], weak_slot[remove]] = current[weak_side, starts, last][remove]
        sets[weak_side[remove], active[remove], last[remove]] = -1
        sets[strong_side[add], active[add], sizes[strong_side, starts][add]] = additions[strong_side, starts][add]
        active = active[(add | remove) & (stale[active] < 2)]
    return prior.scale * best, best_sets, best_values


def _assess(sides: list[_View], sets: np.ndarray) -> tuple[np.ndarray, ...]:
    """CCA on each start's sets; then, with the other variate fixed, what removals and the best addition do."""
    used, starts = sets >= 0, np.arange(sets.shape[1])[:, None]
    rows = np.stack([side.rows[own] for side, own in zip(sides, sets, strict=True)]) * used[..., None]
    deflated = rows
    if sides[0].deflated is not sides[0].rows:
        deflated = np.stack([side.deflated[own] for side, own in zip(sides, sets, strict=True)]) * used[..., None]
    whiten = np.linalg.inv(np.linalg.cholesky(rows @ rows.mT + np.eye(sets.shape[2]) * (~used + 1e-10)[..., None]))
    left, singular, right = np.linalg.svd(whiten[0] @ (deflated[0] @ deflated[1].mT) @ whiten[1].mT)
    correlation, values = singular[:, 0], np.stack([left[:, None, :, 0], right[:, :1]]) @ whiten
    # Against a fixed variate the problem is a regression, with R equal to the correlation.
    square, coef = correlation[:, None] ** 2, correlation[:, None] * values[:, :, 0]
    losses = correlation[:, None] - np.sqrt(np.maximum(square - coef**2 / np.sum(whiten**2, axis=2), 0.0))
    targets, fitted = (values @ deflated)[::-1, :, 0], (coef[:, :, None] @ rows)[:, :, 0]
    additions, gains = [], []
    for k, side in enumerate(sides):
        plain = side.deflated is side.rows
        residual = (
            (targets[k] - fitted[k]) @ side.rows.T if plain else targets[k] @ side.deflated.T - fitted[k] @ side.rows.T
        )
        shortlist = np.argpartition(-np.abs(residual), count := min(SHORTLIST, len(side.rows)) - 1, axis=1)[
            :, : count + 1
        ]
        left_over = 1 - np.sum((whiten[k] @ (rows[k] @ side.rows[shortlist].mT)) ** 2, axis=1)
        rise = np.where(left_over > 1e-6, residual[starts, shortlist] ** 2 / np.maximum(left_over, 1e-6), 0.0)
        additions.append(shortlist[starts[:, 0], rise.argmax(axis=1)])
        gains.append(np.sqrt(square[:, 0] + rise.max(axis=1)) - correlation)
    return correlation, values[:, :, 0] * used, np.where(used, losses, np.inf), np.stack(additions), np.stack(gains)
