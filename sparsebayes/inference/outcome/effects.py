"""Moves among the large effects and the two sizes, with every coefficient and the noise integrated out.

A move offers one more feature, or none, and then draws exactly which one, if any, to leave out. So it adds, drops or
crosses between correlated features at the cost of one column.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...models.outcome_terms import SizePrior
from ..drivers.loops import compiled, inlined, inner
from .target import Effects

LARGEST_SIZE = 1e3  # beyond which the noise would be lost to rounding
OFFERING = 0.75  # the share of moves that offer a feature
SQUARES, LOG_DET, BACKGROUND, EFFECT, REST = range(5)


class Model(NamedTuple):
    """The posterior given which features have large effects. Its arrays are changed in place."""

    size: np.ndarray  # their number, alone in an array
    slots: np.ndarray
    numbers: np.ndarray  # at the positions named above
    response: np.ndarray  # scores by basis
    precision: np.ndarray  # of the noise and background together, along the basis
    weighted: np.ndarray  # the response's rows and then the slots' columns, times that
    inverse: np.ndarray  # the effects' covariance
    mean: np.ndarray
    work: np.ndarray  # of an offered feature: its products with ``weighted``, its regression on the slots, and odds


class Proposal(NamedTuple):
    chance: np.ndarray  # that a move offers each feature
    urn: np.ndarray  # features, each so often
    moves: int


def new_model(effects: Effects, response: np.ndarray, rest: float, background: float, effect: float) -> Model:
    (width, rank), room = response.shape, effects.room + 1
    numbers = np.array([0.0, 0.0, background, effect, rest])
    arrays = map(np.zeros, [rank, (width + room, rank), (room, room), (room, width), (3, width + room + 1)])
    return Model(np.zeros(1, dtype=int), np.zeros(room, dtype=int), numbers, response.copy(), *arrays)


@inlined
def _offer(columns: Any, precision: Any, weighted: Any, inverse: Any, mean: Any, work: Any, k: int, j: int) -> float:
    """What is left of feature j's precision beside the slots. ``work[0]`` starts with what is left of its products."""
    width, left = mean.shape[1], 0.0
    for a in range(len(precision)):
        left += precision[a] * columns[j, a] * columns[j, a]
    for i in range(width + k):
        total = 0.0
        for a in range(len(precision)):
            total += weighted[i, a] * columns[j, a]
        work[0, i] = total
    for i in range(k):
        total = 0.0
        for other in range(k):
            total += inverse[i, other] * work[0, width + other]
        work[1, i] = total
        left -= total * work[0, width + i]
        for d in range(width):
            work[0, d] -= work[0, width + i] * mean[i, d]
    return max(left, 0.0)


@inner
def _add(columns: Any, model: Model, j: int, left: float) -> None:
    """The feature that was last offered."""
    count, slots, numbers, _, precision, weighted, inverse, mean, work = model
    k, width, pivot = count[0], mean.shape[1], left + numbers[EFFECT] ** -2
    for d in range(width):
        mean[k, d] = work[0, d] / pivot
        numbers[SQUARES] = max(numbers[SQUARES] - work[0, d] * mean[k, d], 1e-12)
    for i in range(k):
        inverse[i, k] = inverse[k, i] = -work[1, i] / pivot
        for other in range(k):
            inverse[i, other] -= inverse[i, k] * work[1, other]
        for d in range(width):
            mean[i, d] -= work[1, i] * mean[k, d]
    for a in range(len(precision)):
        weighted[width + k, a] = precision[a] * columns[j, a]
    inverse[k, k], slots[k], count[0] = 1 / pivot, j, k + 1
    numbers[LOG_DET] += math.log(pivot * numbers[EFFECT] ** 2)


@inner
def _drop(model: Model, at: int) -> None:
    count, slots, numbers, _, precision, weighted, inverse, mean, _ = model
    last, width, variance = count[0] - 1, mean.shape[1], inverse[at, at]
    for d in range(width):
        numbers[SQUARES] += mean[at, d] ** 2 / variance
    for i in range(last + 1):
        if i != at:
            ratio = inverse[i, at] / variance
            for other in range(last + 1):
                inverse[i, other] -= ratio * inverse[at, other]
            for d in range(width):
                mean[i, d] -= ratio * mean[at, d]
    for i in range(last):
        inverse[at, i] = inverse[i, at] = inverse[last, last if i == at else i]
    for d in range(width):
        mean[at, d] = mean[last, d]
    for a in range(len(precision)):
        weighted[width + at, a] = weighted[width + last, a]
    slots[at], count[0] = slots[last], last
    numbers[LOG_DET] += math.log(variance / numbers[EFFECT] ** 2)


@inlined
def _power(base: float, exponent: int) -> float:
    """Held between limits that no two likely models reach. Logs would take most of a move's time."""
    value = 1.0
    while exponent:
        value, base, exponent = value * base if exponent & 1 else value, base * base, exponent >> 1
    return min(max(value, 1e-200), 1e200)


@inlined
def _odds(
    weights: Any, slots: Any, inverse: Any, mean: Any, work: Any, k: int, j: int, left: float, known: Any
) -> None:
    """Into ``work[2]``, against the present model: of each slot giving way to j, or to nothing, and of j joining."""
    inverse_squares, slab, excluded, freedom = known
    width, is_offered = mean.shape[1], j >= 0
    for i in range(k + is_offered):
        variance, change = inverse[i, i] if i < k else slab, 0.0
        precision = 1 / variance
        along = work[1, i] * precision if i < k and is_offered else 0.0
        own = 1 / (left + 1 / slab + along * along * variance) if is_offered else slab
        for d in range(width):
            estimate = mean[i, d] if i < k else 0.0
            change += estimate**2 * precision - ((work[0, d] + along * estimate) ** 2 * own if is_offered else 0.0)
        ratio = _power(max(1 + change * inverse_squares, 1e-12), freedom) * variance / own
        odds = 1 / math.sqrt(ratio if width == 1 else _power(ratio, width))
        if i == k:
            work[2, i] = odds * weights[j] * (1 + k) / (excluded - k - 1)
        else:
            work[2, i] = odds * (weights[j] if is_offered else (excluded - k) / k) / weights[slots[i]]


@inner
def move_effects(rng: Any, model: Model, effects: Effects, proposal: Proposal) -> None:
    count, slots, numbers, _, precision, weighted, inverse, mean, work = model
    (columns, _, _, weights, excluded, freedom, room, _), (chance, urn, moves) = effects, proposal
    for _ in range(moves if room else 0):
        k, j, left, drawn, is_new = count[0], -1, 0.0, rng.random() / OFFERING, True
        if drawn < 1:
            j = urn[int(drawn * len(urn))]
            for i in range(k):
                is_new &= slots[i] != j
            if not is_new:
                continue
            left = _offer(columns, precision, weighted, inverse, mean, work, k, j)
        known = 1 / numbers[SQUARES], numbers[EFFECT] ** 2, excluded, freedom
        _odds(weights, slots, inverse, mean, work, k, j, left, known)
        options, total = k + (j >= 0 and k < room), 0.0
        # Whichever is left out must be the one that would have been offered.
        for i in range(options):
            total += work[2, i] * (chance[slots[i]] if i < k else 1 - OFFERING)
            work[2, i] = total
        drawn, at = rng.random() * (total + (chance[j] if j >= 0 else 1 - OFFERING)), 0
        if drawn >= total:
            continue
        while work[2, at] <= drawn:
            at += 1
        if j >= 0:
            _add(columns, model, j, left)
        if at < k:
            _drop(model, at)


@compiled
def chances_of_joining(model: Model, effects: Effects) -> np.ndarray:
    """Roughly each feature's inclusion probability near the present model, from which to learn the proposal."""
    count, slots, numbers, _, precision, weighted, inverse, mean, work = model
    (columns, _, _, weights, excluded, freedom, _, _), k = effects, count[0]
    known, chances = (1 / numbers[SQUARES], numbers[EFFECT] ** 2, excluded, freedom), np.zeros(len(columns))
    for j in range(len(columns)):
        left, odds = _offer(columns, precision, weighted, inverse, mean, work, k, j), 0.0
        _odds(weights, slots, inverse, mean, work, k, j, left, known)
        for i in range(k + 1):
            odds += work[2, i]
        chances[j] = odds / (1 + odds)
    return chances


@compiled
def rebuild(model: Model, effects: Effects, background: float, effect: float) -> float:
    """At these sizes. Returns the log evidence."""
    count, slots, numbers, response, precision, weighted, inverse, mean, work = model
    columns, load, baseline_load, _, _, freedom, _, _ = effects
    squares, log_det, product = numbers[REST], 0.0, 1.0
    for a in range(len(load)):
        variance = 1 + background**2 * load[a] + (1 + background**2 + effect**2) * baseline_load[a]
        precision[a], product = 1 / variance, product * variance
        if product > 1e200:
            log_det, product = log_det + math.log(product), 1.0
    for d in range(len(response)):
        for a in range(len(load)):
            weighted[d, a] = precision[a] * response[d, a]
            squares += weighted[d, a] * response[d, a]
    numbers[SQUARES], numbers[LOG_DET] = squares, log_det + math.log(product)
    numbers[BACKGROUND], numbers[EFFECT], k, count[0] = background, effect, count[0], 0
    for i in range(k):
        _add(columns, model, slots[i], _offer(columns, precision, weighted, inverse, mean, work, i, slots[i]))
    return -len(response) / 2 * (numbers[LOG_DET] + freedom * math.log(numbers[SQUARES]))


@inner
def log_prior(prior: SizePrior, background: float, effect: float) -> float:
    """Of the sizes' logs, given whether there is a background."""
    if max(background, effect) > LARGEST_SIZE:
        return -math.inf
    own = math.log(background / prior.background) / prior.background_spread if background else 0.0
    return -(own**2 + (math.log(effect / prior.effect / math.sqrt(1 + background**2)) / prior.effect_spread) ** 2) / 2


@inner
def random_factor(rng: Any) -> float:
    return math.exp(rng.standard_normal() * (0.25 if rng.random() < 0.4 else 1.3))


@inner
def move_sizes(rng: Any, model: Model, effects: Effects) -> None:
    """Three Metropolis steps: the background's size, whether there is one, and the large effects' size."""
    background, effect, prior = model.numbers[BACKGROUND], model.numbers[EFFECT], effects.sizes
    evidence, is_current = rebuild(model, effects, background, effect), True
    for kind in range(0 if background else 1, 3):
        new_background, new_effect = background, effect * random_factor(rng)
        if kind == 0:
            new_background = background * random_factor(rng)
        elif kind == 1:
            new_background = (
                0.0 if background else prior.background * math.exp(prior.background_spread * rng.standard_normal())
            )
        if kind < 2:
            new_effect = effect * math.sqrt((1 + new_background**2) / (1 + background**2))
        odds = log_prior(prior, new_background, new_effect) - log_prior(prior, background, effect)
        if odds == -math.inf:
            continue
        if kind == 1:  # its prior was the proposal
            odds = math.log(prior.chance / (1 - prior.chance)) * (-1 if background else 1)
        new_evidence = rebuild(model, effects, new_background, new_effect)
        is_current = odds + new_evidence - evidence > -rng.standard_exponential()
        if is_current:
            background, effect, evidence = new_background, new_effect, new_evidence
    if not is_current:
        rebuild(model, effects, background, effect)
