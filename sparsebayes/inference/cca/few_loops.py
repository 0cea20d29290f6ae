"""The search and the Gibbs sampler of ``models.sparse_canonical``, on correlation matrices.

Given the other view's variate, a view's weights are von Mises-Fisher, and integrate to a Bessel function of their
multiple correlation. So a move can empty a slot, or open one, and fill it from its exact conditional over all the
features: it crosses between correlated ones in one step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...models.canonical_terms import LARGEST_CORRELATION
from ..drivers.loops import compiled, dot, inner

TABLE_STEP = 0.025  # in the fourth root of the concentration
_MOVES, _RHO_STEPS, _COLLINEAR = 2, 3, 1e-7
_EXPLORING, _EXPLORING_ROUNDS, _MOST_ROUNDS = 0.45, 4, 30  # at first, a feature need earn only this share of its cost


class Grams(NamedTuple):
    """Each has X's and then Y's. A row of ``across`` has a feature's correlations with the other view."""

    within: tuple[np.ndarray, np.ndarray]
    across: tuple[np.ndarray, np.ndarray]


class State(NamedTuple):
    """Changed in place."""

    sizes: np.ndarray  # (2,)
    slots: np.ndarray  # (2, room)
    weights: np.ndarray  # (2, room), for variates of unit length


@inner
def _pulls(across: Any, state: State, other: int) -> np.ndarray:
    """Each feature's correlation with the ``other`` view's variate."""
    pulls = np.zeros(across.shape[1])
    for at in range(state.sizes[other]):
        row, weight = across[state.slots[other, at]], state.weights[other, at]
        for j in range(len(pulls)):
            pulls[j] += weight * row[j]
    return pulls


@inner
def _factor(within: Any, pulls: Any, slots: Any, k: int, root: Any, whitened: Any) -> float:
    """The slots' Cholesky factor and whitened pulls. Returns their squared multiple correlation."""
    square = 0.0
    for i in range(k):
        rest = pulls[slots[i]]
        for j in range(i + 1):
            total = within[slots[i], slots[j]]
            for earlier in range(j):
                total -= root[i, earlier] * root[j, earlier]
            root[i, j] = total / root[j, j] if j < i else math.sqrt(max(total, _COLLINEAR / 100))
            rest -= root[i, j] * whitened[j] if j < i else 0.0
        whitened[i] = rest / root[i, i]
        square += whitened[i] ** 2
    return square


@inner
def _gains(within: Any, pulls: Any, slots: Any, k: int, root: Any, whitened: Any) -> np.ndarray:
    """What each feature would add to that square, or -1 if the slots already give it."""
    p = len(pulls)
    parts, residual, left = np.empty((k, p)), pulls.copy(), np.ones(p)
    for i in range(k):
        own, row, inverse, along = parts[i], within[slots[i]], 1 / root[i, i], whitened[i]
        for j in range(p):
            own[j] = row[j] * inverse
        for earlier in range(i):
            before, share = parts[earlier], root[i, earlier] * inverse
            for j in range(p):
                own[j] -= share * before[j]
        for j in range(p):
            residual[j] -= along * own[j]
            left[j] -= own[j] * own[j]
    for j in range(p):
        residual[j] = residual[j] ** 2 / left[j] if left[j] > _COLLINEAR else -1.0
    return residual


@inner
def _unwhiten(root: Any, direction: Any, k: int, weights: Any) -> None:
    length = math.sqrt(max(dot(direction, direction, k), 1e-300))
    for i in range(k - 1, -1, -1):
        total = direction[i] / length
        for later in range(i + 1, k):
            total -= root[later, i] * weights[later]
        weights[i] = total / root[i, i]


@inner
def _fit(square: float, freedom: float) -> float:
    return -freedom / 2 * math.log(1 - min(square, LARGEST_CORRELATION**2))


@inner
def _improve(grams: Grams, state: State, side: int, freedom: float, cost: float) -> tuple[float, bool]:
    """Add the best feature and drop the worst, where each pays. Returns the squared correlation, and if either did."""
    within, slots, k, room = grams.within[side], state.slots[side], state.sizes[side], state.slots.shape[1]
    pulls, root, whitened = _pulls(grams.across[1 - side], state, 1 - side), np.empty((room, room)), np.empty(room)
    square, changed = _factor(within, pulls, slots, k, root, whitened), False
    gains, total, best = _gains(within, pulls, slots, k, root, whitened), k + state.sizes[1 - side], 0
    freedom -= total
    for j in range(len(gains)):
        best = j if gains[j] > gains[best] else best
    if total < room and _fit(square + gains[best], freedom) - _fit(square, freedom) > cost:
        slots[k], k, changed = best, k + 1, True
        square = _factor(within, pulls, slots, k, root, whitened)
    worst, least = -1, cost
    for i in range(k if k > 1 else 0):
        slots[i], slots[k - 1] = slots[k - 1], slots[i]
        loss = _fit(square, freedom) - _fit(_factor(within, pulls, slots, k - 1, root, whitened), freedom)
        slots[i], slots[k - 1] = slots[k - 1], slots[i]
        if loss < least:
            worst, least = i, loss
    if worst >= 0:
        slots[worst], k, changed = slots[k - 1], k - 1, True
    square, state.sizes[side] = _factor(within, pulls, slots, k, root, whitened), k
    whitened[0] += square == 0
    _unwhiten(root, whitened, k, state.weights[side])
    return square, changed


@compiled
def search(grams: Grams, seeds: Any, freedom: float, costs: Any, room: int) -> tuple[Any, Any, Any, Any]:
    """From each pair of features: the best penalised log likelihood that stepwise changes reach, and its state."""
    count = seeds.shape[1]
    best, sizes = np.full(count, -np.inf), np.ones((count, 2), np.int64)
    slots, weights = np.zeros((count, 2, room), np.int64), np.zeros((count, 2, room))
    for start in range(count):
        state = State(np.ones(2, np.int64), np.zeros((2, room), np.int64), np.ones((2, room)))
        state.slots[0, 0], state.slots[1, 0] = seeds[0, start], seeds[1, start]
        for done in range(_MOST_ROUNDS):
            settled = done > _EXPLORING_ROUNDS
            for side in range(2):
                share = _EXPLORING if 0 < done <= _EXPLORING_ROUNDS else 1.0
                square, changed = _improve(grams, state, side, freedom, share * costs[side])
                settled &= not changed
                value = (
                    _fit(square, freedom - state.sizes[0] - state.sizes[1])
                    - costs[0] * state.sizes[0]
                    - costs[1] * state.sizes[1]
                )
                if value > best[start]:
                    best[start] = value
                    for own in range(2):
                        sizes[start, own] = state.sizes[own]
                        for at in range(state.sizes[own]):
                            slots[start, own, at], weights[start, own, at] = (
                                state.slots[own, at],
                                state.weights[own, at],
                            )
            if settled:
                break
    return best, sizes, slots, weights


@inner
def _log_evidence(table: Any, concentration: float) -> float:
    """``table`` has its excess over the concentration, which changes slowly."""
    place = min(math.sqrt(math.sqrt(concentration)) / TABLE_STEP, len(table) - 1.001)
    below = int(place)
    return concentration + table[below] + (place - below) * (table[below + 1] - table[below])


@inner
def _move(rng: Any, within: Any, pulls: Any, state: State, side: int, slope: float, table: Any, prior: Any) -> None:
    slots, k, room = state.slots[side], state.sizes[side], state.slots.shape[1]
    if rng.random() < 0.5:
        slots[int(rng.random() * k)], k = slots[k - 1], k - 1
    if k + state.sizes[1 - side] == room:
        return
    root, whitened = np.empty((k, k)), np.empty(k)
    square = _factor(within, pulls, slots, k, root, whitened)
    odds, more = _gains(within, pulls, slots, k, root, whitened), table[k + 1]
    # A set with one more feature leads back here only if that feature's slot is the one emptied.
    top = none = (
        _log_evidence(table[k], slope * math.sqrt(square)) + prior[k] - prior[k + 1] + math.log(k + 1) if k else -1e300
    )
    for j in range(len(odds)):
        odds[j] = _log_evidence(more, slope * math.sqrt(square + odds[j])) if odds[j] >= 0 else -1e300
        top = max(top, odds[j])
    total = math.exp(none - top)
    for j in range(len(odds)):
        odds[j] = math.exp(odds[j] - top) if odds[j] > top - 30 else 0.0
        total += odds[j]
    total *= rng.random()
    for j in range(len(odds)):
        total -= odds[j]
        if total < 0:
            slots[k], k = j, k + 1
            break
    state.sizes[side] = k


@inner
def _cosine(rng: Any, concentration: float, k: int) -> float:
    """Of a von Mises-Fisher direction with its mode (Wood 1994)."""
    if k == 1:
        return 1.0 if rng.random() * (1 + math.exp(-2 * concentration)) < 1 else -1.0
    b = (k - 1) / (2 * concentration + math.sqrt(4 * concentration**2 + (k - 1) ** 2))
    mode = (1 - b) / (1 + b)
    while True:
        first, second = 0.0, 0.0
        for _ in range(k - 1):
            first, second = first + rng.standard_normal() ** 2, second + rng.standard_normal() ** 2
        z = first / (first + second)
        cosine = (1 - (1 + b) * z) / (1 - (1 - b) * z)
        log_ratio = concentration * (cosine - mode) + (k - 1) * math.log((1 - mode * cosine) / (1 - mode**2))
        if math.log(rng.random()) < log_ratio:
            return cosine


@inner
def _draw_weights(rng: Any, within: Any, pulls: Any, state: State, side: int, slope: float) -> float:
    """Returns the variates' correlation."""
    k = state.sizes[side]
    root, mode, aside = np.empty((k, k)), np.empty(k), np.empty(k)
    most = math.sqrt(_factor(within, pulls, state.slots[side], k, root, mode))
    mode[0] += most == 0
    for i in range(k):
        mode[i], aside[i] = mode[i] / (most + (most == 0)), rng.standard_normal()
    along, cosine = dot(aside, mode, k), _cosine(rng, slope * most, k)
    sine = math.sqrt(max(1 - cosine * cosine, 0.0) / max(dot(aside, aside, k) - along * along, 1e-300))
    for i in range(k):
        aside[i] = cosine * mode[i] + sine * (aside[i] - along * mode[i])
    _unwhiten(root, aside, k, state.weights[side])
    return most * cosine


@inner
def _log_likelihood(rho: float, r: float, freedom: float) -> float:
    return freedom * (rho * (r - rho) / (1 - rho**2) - math.log(1 - rho**2) / 2)


@compiled
def sample(
    rng: Any, grams: Grams, state: State, rho: float, freedom: float, table: Any, priors: Any, steps: int, sweeps: int
) -> tuple[Any, Any, Any]:
    """After each step: the slots, with -1 if empty; their weights; and rho, the correlation and the log density."""
    room = state.slots.shape[1]
    slots, weights, numbers = np.full((steps, 2, room), -1), np.zeros((steps, 2, room)), np.zeros((steps, 3))
    for step in range(steps):
        r = 0.0
        for _ in range(sweeps):
            for side in range(2):
                pulls, slope = _pulls(grams.across[1 - side], state, 1 - side), freedom * rho / (1 - rho**2)
                for _ in range(_MOVES):
                    _move(rng, grams.within[side], pulls, state, side, slope, table, priors[side])
                r = _draw_weights(rng, grams.within[side], pulls, state, side, slope)
                for _ in range(_RHO_STEPS):
                    new = math.tanh(math.atanh(rho) + 2 * rng.standard_normal() / math.sqrt(freedom))
                    if 0 < new < LARGEST_CORRELATION:
                        rise = _log_likelihood(new, r, freedom) - _log_likelihood(rho, r, freedom)
                        rho = new if math.log(rng.random() * (1 - rho**2) / (1 - new**2)) < rise else rho
        density = _log_likelihood(rho, r, freedom) + priors[0, state.sizes[0]] + priors[1, state.sizes[1]]
        numbers[step, 0], numbers[step, 1], numbers[step, 2] = rho, r, density
        for side in range(2):
            for at in range(state.sizes[side]):
                slots[step, side, at], weights[step, side, at] = state.slots[side, at], state.weights[side, at]
    return slots, weights, numbers
