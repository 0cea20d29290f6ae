"""Credible sets from a sum of single effects, each with its own variance (Wang, Sarkar, Carbonetto and Stephens 2020).

The mean field splits an effect among correlated variables, and its one slab suits none of a locus's few effects well.
So a block with only a few is fitted again in this form.
"""

from typing import Any

import numba
import numpy as np

from ...data.ld import LD
from .sharing import WEAKEST_NEIGHBOUR, Holders
from .target import Target, add_row

MOST_EFFECTS, _WEAKEST_Z = 10, 3.0
_MOST_PASSES, _SETTLED, _NEGLIGIBLE = 100, 1e-3, 1e-5
_VARIANCE_STEPS = 3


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
    total = np.zeros(len(z))
    for _ in range(_MOST_PASSES):
        before = chances.copy()
        for at in range(MOST_EFFECTS):
            total -= fitted[at]
            variances[at], chances[at], mean = _single_effect(z - total, ld.diagonal, variances[at])
            _add_rows(fitted[at], means[at], mean, *ld[:4])
            total += fitted[at]
            if not variances[at:].any():
                break
        if np.abs(chances - before).max() < _SETTLED:
            break
    return chances[variances > 0]


@numba.njit(cache=True, nogil=True)
def _single_effect(residual: np.ndarray, diagonal: np.ndarray, variance: float) -> tuple[float, np.ndarray, np.ndarray]:
    """Its best variance, by EM, and each variable's chance and mean. All are zero if no effect fits better."""
    if variance == 0:
        variance = np.max((residual / diagonal) ** 2) + 1e-12
    for _ in range(_VARIANCE_STEPS):
        narrowed = 1 / (diagonal + 1 / variance)
        mean = residual * narrowed
        evidence = mean * residual / 2
        peak = evidence.max()
        chance = np.exp(evidence - peak) * np.sqrt(narrowed / variance)
        total = chance.sum()
        chance /= total
        variance = np.sum(chance * (mean**2 + narrowed))
    if peak + np.log(total / len(chance)) <= 0:
        return 0.0, 0 * chance, 0 * mean
    return variance, chance, chance * mean


@numba.njit(cache=True, nogil=True)
def _add_rows(fitted: Any, counted: Any, mean: Any, values: Any, starts: Any, first: Any, columns: Any) -> None:
    for j in range(len(mean)):
        if abs(mean[j] - counted[j]) > _NEGLIGIBLE:
            add_row(fitted, mean[j] - counted[j], j, values, starts, first, columns)
            counted[j] = mean[j]
