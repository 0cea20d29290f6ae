"""Credible sets from a sum of single effects, each with its own variance (Wang, Sarkar, Carbonetto and Stephens 2020).

The mean field splits an effect among correlated variables, and its one slab suits none of a locus's few effects well.
So a block with only a few is fitted again in this form.
"""

import math
from typing import Any

import numba
import numpy as np

from ...data.ld import LD
from .sharing import WEAKEST_NEIGHBOUR, Holders
from .target import Target, add_row

MOST_EFFECTS, _WEAKEST_Z = 10, 3.0
_MOST_PASSES, _SETTLED, _NEGLIGIBLE = 100, 1e-3, 1e-5
_VARIANCE_STEPS, _HOPELESS = 3, 30.0  # the second in nats below the best variable


def with_single_effects(holders: Holders, target: Target) -> Holders:
    """In place of the ``holders`` of each block that has a few effects."""
    ld, starts = target.ld, np.unique(target.ld.first)
    block = np.searchsorted(starts, ld.first)
    counts = np.bincount(block[np.unique(holders.effect)], minlength=len(starts))
    strongest = np.maximum.reduceat(np.abs(target.z) / np.sqrt(ld.diagonal), starts)
    ends = np.append(starts[1:], len(block))
    refitted = np.flatnonzero((counts <= MOST_EFFECTS) & (strongest > _WEAKEST_Z) & (ends - starts > 1))
    parts = [Holders(*(each[~np.isin(block[holders.effect], refitted)] for each in holders))]
    for start, end in zip(starts[refitted], ends[refitted], strict=True):
        own = ld if len(starts) == 1 else ld.part(slice(start, end))
        for chance in _chances(target.z[start:end], own):
            # Weakly correlated variables are no stand-ins, so a set that needs them is no set.
            columns, r = own.row(int(chance.argmax()))
            members = columns[np.abs(r) >= WEAKEST_NEIGHBOUR]
            parts.append(Holders(np.full(len(members), len(block) + len(parts)), start + members, chance[members]))
    return Holders(*map(np.concatenate, zip(*parts, strict=True)))


def _chances(z: np.ndarray, ld: LD) -> np.ndarray:
    """For each effect that is worth having, the chance that each variable holds it."""
    (chances, means, fitted), variances = np.zeros((3, MOST_EFFECTS, len(z))), np.zeros(MOST_EFFECTS)
    total, mean = np.zeros((2, len(z)))
    for _ in range(_MOST_PASSES):
        before = chances.copy()
        for at in range(MOST_EFFECTS):
            total -= fitted[at]
            variances[at] = _single_effect(z - total, ld.diagonal, variances[at], chances[at], mean)
            _add_rows(fitted[at], means[at], mean, *ld[:4])
            total += fitted[at]
            if not variances[at:].any():
                break
        if np.abs(chances - before).max() < _SETTLED:
            break
    return chances[variances > 0]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _single_effect(residual: Any, diagonal: Any, variance: float, chance: Any, mean: Any) -> float:
    """Its best variance, by EM. Fills in each variable's chance and mean. All are zero if no effect fits better."""
    if variance == 0:
        for j in range(len(residual)):
            variance = max(variance, (residual[j] / diagonal[j]) ** 2 + 1e-12)
    for _ in range(_VARIANCE_STEPS):
        peak = total = squares = 0.0
        for j in range(len(residual)):
            mean[j] = residual[j] / (diagonal[j] + 1 / variance)
            peak = max(peak, mean[j] * residual[j] / 2)
        for j in range(len(residual)):
            chance[j], evidence = 0.0, mean[j] * residual[j] / 2 - peak
            if evidence > -_HOPELESS:
                narrowed = 1 / (diagonal[j] + 1 / variance)
                chance[j] = math.exp(evidence) * math.sqrt(narrowed / variance)
                total, squares = total + chance[j], squares + chance[j] * (mean[j] ** 2 + narrowed)
        variance = squares / total
    is_worth_having = peak + math.log(total / len(chance)) > 0
    for j in range(len(residual)):
        chance[j] *= is_worth_having / total
        mean[j] *= chance[j]
    return variance * is_worth_having


@numba.njit(cache=True, nogil=True)
def _add_rows(fitted: Any, counted: Any, mean: Any, values: Any, starts: Any, first: Any, columns: Any) -> None:
    for j in range(len(mean)):
        if abs(mean[j] - counted[j]) > _NEGLIGIBLE:
            add_row(fitted, mean[j] - counted[j], j, values, starts, first, columns)
            counted[j] = mean[j]
