"""The sweeps of the sampler in ``mixture``, over LD in dense blocks.

``scale`` takes a prior variance to each variant's standard errors. ``trust`` multiplies its block's log likelihood.
"""

from typing import Any

import numba
import numpy as np

from .target import unit_of

_MOVABLE = 5.0  # the narrowest slab whose effects the sweep alone is slow to move, in noise variances
_NEGLIGIBLE = 25.0  # nats below the best place


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add_row(fitted: Any, amount: float, j: int, values: Any, starts: Any, first: Any) -> None:
    row, step = values[starts[j] : starts[j + 1]], fitted.dtype.type(amount * unit_of(values))
    reached = fitted[first[j] : first[j] + len(row)]
    for i in range(len(row)):
        reached[i] += step * fitted.dtype.type(row[i])


@numba.njit(cache=True, nogil=True, error_model="numpy")
def sweep(
    rng: Any, background: Any, effects: Any, slab: Any, of_background: Any, of_effects: Any,
    z: Any, scale: Any, trust: Any, values: Any, starts: Any, first: Any, diagonal: Any,
    weights: Any, variances: Any, small: float,
) -> np.ndarray:  # fmt: skip
    """Draw each variant's slab, effect and background together. The first of the ``variances`` is zero.

    Returns, given the others: its chance of a slab; the mean of its effect; and that of its whole coefficient and of
    the square, each times the indicator.
    """
    expected, (chances, narrowed) = np.zeros((4, len(z))), np.empty((2, len(weights)))
    for j in range(len(z)):
        before, precision = background[j] + effects[j], diagonal[j] * trust[j]
        linear, total = (z[j] - of_background[j] - of_effects[j] + diagonal[j] * before) * trust[j], 0.0
        for k in range(len(weights) - 1, -1, -1):
            prior = (small + variances[k]) * scale[j]
            kept = 1 / (1 + precision * prior)
            narrowed[k] = prior * kept
            chances[k] = weights[k] * np.sqrt(kept) * np.exp(linear * linear * (narrowed[k] - narrowed[-1]) / 2)
            total += chances[k]
        # The sign makes the result the same whichever allele is counted.
        left, chosen, sign = rng.random() * total, 0, np.sign(z[j]) or 1.0
        for k in range(1, len(weights)):
            chance, mean = chances[k] / total, linear * narrowed[k]
            expected[0, j] += chance
            expected[1, j] += chance * mean * variances[k] / (small + variances[k])
            expected[2, j] += chance * mean
            expected[3, j] += chance * (mean * mean + narrowed[k])
            if 0 <= left < chances[k]:
                chosen = k
            left -= chances[k]
        whole, effect = linear * narrowed[chosen] + sign * np.sqrt(narrowed[chosen]) * rng.standard_normal(), 0.0
        if chosen:
            share = variances[chosen] / (small + variances[chosen])
            effect = share * whole + sign * np.sqrt(share * small * scale[j]) * rng.standard_normal()
        if whole - effect != background[j]:
            _add_row(of_background, whole - effect - background[j], j, values, starts, first)
        if effect != effects[j]:
            _add_row(of_effects, effect - effects[j], j, values, starts, first)
        background[j], effects[j], slab[j] = whole - effect, effect, chosen
    return expected


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def relocate(
    rng: Any, effects: Any, slab: Any, of_effects: Any, z: Any, scale: Any, trust: Any,
    values: Any, starts: Any, first: Any, diagonal: Any, variances: Any,
) -> None:  # fmt: skip
    """Lift each large effect, in a random order, and draw its place among all that are free in its block.

    ``z`` is what the background leaves.
    """
    movable, room = np.flatnonzero(variances[slab] > _MOVABLE), np.empty(np.max(np.diff(starts)))
    for j in movable[np.argsort(rng.random(len(movable)))]:
        own, start, size, weight = slab[j], first[j], starts[j + 1] - starts[j], trust[j]
        _add_row(of_effects, -effects[j], j, values, starts, first)
        effects[j], slab[j] = 0.0, 0
        block, evidence = slice(start, start + size), room[:size]
        own_z, own_fitted, own_scale, own_diagonal, taken = (
            z[block], of_effects[block], scale[block], diagonal[block], slab[block]
        )  # fmt: skip
        variance = variances[own] * weight
        for i in range(size):
            prior = variance * own_scale[i]
            gain = (own_z[i] - own_fitted[i]) ** 2 * weight * prior / (2 + 2 * own_diagonal[i] * prior)
            evidence[i] = -1e30 if taken[i] else gain
        top, total = evidence.max(), 0.0
        for i in range(size):
            if evidence[i] > top - _NEGLIGIBLE:
                total += np.exp(evidence[i] - top) / np.sqrt(1 + own_diagonal[i] * variance * own_scale[i])
            evidence[i] = total
        new = start + np.searchsorted(evidence, rng.random() * total, side="right")
        narrowed = 1 / (diagonal[new] * weight + 1 / (variances[own] * scale[new]))
        noise = (np.sign(z[new]) or 1.0) * np.sqrt(narrowed) * rng.standard_normal()
        effects[new], slab[new] = (z[new] - of_effects[new]) * weight * narrowed + noise, own
        _add_row(of_effects, effects[new], new, values, starts, first)


@numba.njit(cache=True, nogil=True)
def ridge_sweeps(
    background: Any, fitted: Any, z: Any, penalty: Any,
    values: Any, starts: Any, first: Any, diagonal: Any, count: int,
) -> None:  # fmt: skip
    """Gauss-Seidel towards the background's mean given the effects, a block at a time while it is in the cache."""
    start = 0
    while start < len(z):
        end = start + starts[start + 1] - starts[start]
        for _ in range(count):
            for j in range(start, end):
                change = (z[j] - fitted[j] - penalty[j] * background[j]) / (diagonal[j] + penalty[j])
                _add_row(fitted, change, j, values, starts, first)
                background[j] += change
        start = end


@numba.njit(cache=True, nogil=True)
def times(coef: Any, values: Any, starts: Any, first: Any) -> np.ndarray:
    product = np.zeros(len(coef), np.float32)
    for j in range(len(coef)):
        if coef[j]:
            _add_row(product, coef[j], j, values, starts, first)
    return product
