"""A Metropolis move that adds, drops or swaps a feature and redraws all included coefficients together.

One at a time, the coefficients of nearly collinear columns can hardly move. They are proposed from their posterior
under a normal slab of the same variance or, for its long tails, a wider one. One that leaves draws from the spike.
"""

import math
from typing import Any

import numpy as np

from ..drivers.loops import add_to, compiled, inner

MOVES, MOST_INCLUDED = 30, 25


@inner
def _log_weight(
    rng: Any, columns: Any, chosen: Any, target: Any, values: Any, draw: bool, noise: float, slabs: Any, root: Any
) -> float:
    """The log of the posterior over the proposal, at ``values``, which are first drawn if asked."""
    k, (slab, variance), total = len(chosen), slabs, 0.0
    for a in range(len(target)):
        total -= target[a] ** 2 / (2 * noise)
    for i in range(k + 1):  # the Cholesky factor, with the whitened target as its last row
        row = columns[chosen[i]] if i < k else target
        for j in range(min(i + 1, k)):
            product, column = noise / variance * (i == j), columns[chosen[j]]
            for a in range(len(target)):
                product += row[a] * column[a]
            for earlier in range(j):
                product -= root[i, earlier] * root[j, earlier]
            root[i, j] = math.sqrt(max(product, noise / variance)) if i == j else product / root[j, j]
    for i in range(k - 1, -1, -1):
        if draw:
            value = root[k, i] + math.sqrt(noise) * rng.standard_normal()
            for later in range(i + 1, k):
                value -= root[later, i] * values[later]
            values[i] = value / root[i, i]
        total += root[k, i] ** 2 / (2 * noise) + values[i] ** 2 / (2 * variance) - slab * abs(values[i])
        total += math.log(slab / 2 * math.sqrt(2 * math.pi * noise) / root[i, i])
    return total


@compiled
def regroup(
    rng: Any, coef: Any, included: Any, residual: Any, columns: Any, noise: float,
    spike: float, slab: float, log_odds: float,
) -> None:  # fmt: skip
    chosen, p = np.flatnonzero(included), len(coef)
    if len(chosen) > MOST_INCLUDED:
        return
    root, values = np.empty((MOST_INCLUDED + 1, MOST_INCLUDED)), coef[chosen]
    for j in chosen:
        add_to(residual, coef[j], columns[j])
    slabs = slab, (2.0 if rng.random() < 0.5 else 200.0) / slab**2
    weight = _log_weight(rng, columns, chosen, residual, values, False, noise, slabs, root)
    for _ in range(MOVES):
        k, kind, entering = len(chosen), int(3 * rng.random()), int(p * rng.random())
        adds, drops = kind != 0 and not included[entering], kind != 1 and k > 0
        if (kind == 2 and not (adds and drops)) or k + adds - drops > MOST_INCLUDED:
            continue
        new, target, leaving, small = np.empty(k + adds - drops, np.int64), residual.copy(), -1, 0.0
        if drops:
            leaving = chosen[int(k * rng.random())]
            small = rng.standard_exponential() / spike * (1 if rng.random() < 0.5 else -1)
            add_to(target, -small, columns[leaving])
        at = 0
        for j in chosen:
            if j != leaving:
                new[at], at = j, at + 1
        if adds:
            new[at] = entering
            add_to(target, coef[entering], columns[entering])
        new_values = np.empty(len(new))
        new_weight = _log_weight(rng, columns, new, target, new_values, True, noise, slabs, root)
        odds = (len(new) - k) * (log_odds + math.log(p / max(k, len(new), 1)))
        if odds + new_weight - weight > -rng.standard_exponential():
            chosen, values, weight = new, new_values, new_weight
            add_to(residual, 1.0, target - residual)
            if drops:
                coef[leaving], included[leaving] = small, 0
            if adds:
                included[entering] = 1
    for i, j in enumerate(chosen):
        coef[j] = values[i]
        add_to(residual, -values[i], columns[j])
