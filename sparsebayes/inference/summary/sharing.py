"""Sharing a mean-field fit's effects among the correlated variables that could equally hold them.

Independent factors give a whole effect to one variable, and are sure of it. Here each likely effect gets a factor of
its own over where it lies: at one of its variable's correlated neighbours, or nowhere. The update is the single-effect
regression of Wang, Sarkar, Carbonetto and Stephens (2020). Without neighbours it is CAVI's own.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from .cavi import CaviState
from .target import Target, add_row, unit_of

LIKELY, WEAKEST_NEIGHBOUR = 0.2, 0.5  # an inclusion probability; a correlation
MOST_PASSES, SETTLED = 50, 1e-4  # the second in standard errors


class Holders(NamedTuple):
    """A row for each variable that could hold each likely effect."""

    effect: np.ndarray  # named by the variable that the mean field gave it to
    member: np.ndarray
    chance: np.ndarray


def share_effects(state: CaviState, target: Target) -> tuple[CaviState, Holders]:
    """Each variable's marginal. It is no longer a mean-field state, so the ELBO does not apply to it."""
    arrays = (np.arange(len(target.z)), target.z, target.noise_variance, *state[:4])
    prior = state.hyper[0] + state.hyper[2] / 2, np.exp(state.hyper[1])
    parts = target.partition.map(_share_in_part, arrays, prior)
    return CaviState._make([*parts[:4], state.hyper]), Holders(*parts[4:])


def _share_in_part(ld: Any, _: int, places: np.ndarray, z: np.ndarray, noise_variance: np.ndarray, *rest: Any) -> tuple:
    factors, (log_odds, slab_precision) = [array.copy() for array in rest[:-1]], rest[-1]
    leads, ends, members, _between = groups = _find_groups(likely := np.flatnonzero(factors[0] > LIKELY), *ld)
    alone = np.setdiff1d(likely, leads)
    own_chance = factors[0][alone]
    arguments: Any = (*factors, z, slab_precision * noise_variance, log_odds, *groups, *ld)
    chance = np.append(_share(*arguments), own_chance)
    return (
        *factors,
        places[np.append(np.repeat(leads, np.diff(ends)), alone)],
        places[np.append(members, alone)],
        chance,
    )


@numba.njit(cache=True, nogil=True)
def _find_groups(likely: Any, values: Any, starts: Any, first: Any, columns: Any, diagonal: Any) -> tuple:
    """The likely variables that have neighbours; where each one's group ends; and the members, with their LD to it."""
    leads, ends, members, between = [0], [0], [0], [0.0]  # the first entries only set the types
    for j in likely:
        for at in range(starts[j], starts[j + 1]):
            other, value = first[j] + at - starts[j] if columns is None else columns[at], values[at] * unit_of(values)
            if value * value > WEAKEST_NEIGHBOUR**2 * diagonal[j] * diagonal[other]:
                members.append(other)
                between.append(value)
        if len(members) - 1 > ends[-1] + 1:
            leads.append(j)
            ends.append(len(members) - 1)
        else:
            members.pop()
            between.pop()
    return np.array(leads)[1:], np.array(ends), np.array(members)[1:], np.array(between)[1:]


@numba.njit(cache=True, nogil=True)
def _share(
    inclusion: Any, mean: Any, variance: Any, fitted: Any, z: Any, prior_precision: Any, log_odds: float,
    leads: Any, ends: Any, members: Any, between: Any,
    values: Any, starts: Any, first: Any, columns: Any, diagonal: Any,
) -> np.ndarray:  # fmt: skip
    # For each member of each group: its chance of holding the effect, the effect's mean if it does, the product of
    # those that is in `fitted`, and the group's whole part of its `fitted`.
    chance, size, counted, own = np.zeros((4, len(members)))
    for group, j in enumerate(leads):
        for at in range(ends[group], ends[group + 1]):
            counted[at], own[at] = inclusion[j] * mean[j] * (members[at] == j), inclusion[j] * mean[j] * between[at]
        inclusion[j] = 0.0
    for _ in range(MOST_PASSES):
        moved = False
        for group in range(len(leads)):
            places, top = range(ends[group], ends[group + 1]), 0.0
            for at in places:
                k = members[at]
                own[at] -= fitted[k]
                size[at] = (z[k] + own[at]) / (diagonal[k] + prior_precision[k])
                narrowing = prior_precision[k] / (diagonal[k] + prior_precision[k])
                chance[at] = log_odds + (np.log(narrowing) + (z[k] + own[at]) * size[at]) / 2
                top = max(top, chance[at])
            total = np.exp(-top)
            for at in places:
                chance[at] = np.exp(chance[at] - top)
                total += chance[at]
            for at in places:
                chance[at] /= total
                change = chance[at] * size[at] - counted[at]
                if abs(change) > SETTLED:
                    add_row(fitted, change, members[at], values, starts, first, columns)
                    counted[at], moved = counted[at] + change, True
            for at in places:
                own[at] += fitted[members[at]]
        if not moved:
            break
    for at, k in enumerate(members):
        # A variable's parts are independent, so their moments add.
        before, added = inclusion[k] * mean[k], chance[at] * size[at]
        square = inclusion[k] * (mean[k] ** 2 + variance[k]) + 2 * before * added
        square += chance[at] * (size[at] ** 2 + 1 / (diagonal[k] + prior_precision[k]))
        either = inclusion[k] + chance[at] - inclusion[k] * chance[at]
        if either > 1e-200:
            inclusion[k], mean[k] = either, (before + added) / either
            variance[k] = square / either - mean[k] ** 2
    return chance
