"""The latent scores behind classes (Albert and Chib 1993), drawn with the background integrated out."""

import math
from typing import Any

import numpy as np

from ..drivers.loops import inner
from ..general.truncated import positive_normal
from .effects import BACKGROUND, EFFECT, REST, Model, log_prior, random_factor
from .target import Classes, Effects

_STRETCHES = 12


@inner
def count_free(effects: Effects) -> int:
    """The directions of the intercept and the covariates, where their prior is proper."""
    count = 0
    for load in effects.baseline_load:
        count += load != 0
    return count


@inner
def _redraw(rng: Any, scores: Any, centre: Any, sd: float, label: int, doubt: float) -> None:
    """One sample's score for each class in turn. Their mean is free, and drawn afresh."""
    shift = sd * rng.standard_normal() / math.sqrt(len(scores))
    for c in range(len(scores)):
        scores[c] += shift
    for c in range(len(scores)):
        rival = -math.inf
        for other in range(len(scores)):
            rival = max(rival, scores[other]) if other != c and other != label else rival
        side, bound = (1.0, rival) if c == label else (-1.0, scores[label])
        if c != label and rival > bound:  # the label is wrong whatever this score
            scores[c] = centre[c] + sd * rng.standard_normal()
            continue
        if doubt:
            right = math.erfc(side * (bound - centre[c]) / sd / math.sqrt(2)) / 2
            side = side if rng.random() * (right + doubt * (1 - right)) < right else -side
        scores[c] = bound + side * sd * positive_normal(rng, side * (centre[c] - bound) / sd)


@inner
def move_latents(rng: Any, latents: Any, model: Model, classes: Classes, large: Any, left_out: Any) -> None:
    """``large`` is the large effects' part of the response. ``left_out`` gets each sample's mean and sd."""
    (basis, labels, doubt, vertices, copies), response, precision = classes, model.response, model.precision
    (width, rank), count = response.shape, len(vertices)
    pull, mean, scores, centre = np.empty((width, rank)), np.empty(width), np.empty(count), np.empty(count)
    for d in range(width):
        for a in range(rank):
            pull[d, a] = (1 - precision[a]) * response[d, a] + precision[a] * large[d, a]
            response[d, a] = 0.0  # summed afresh, since rescaling would compound any rounding
    for i in range(len(labels)):
        leverage = 0.0
        for a in range(rank):
            leverage += basis[i, a] * basis[i, a] * (1 - precision[a])
        variance = 1 / max(1 - leverage, 1e-12)
        for d in range(width):
            total = 0.0
            for a in range(rank):
                total += basis[i, a] * pull[d, a]
            mean[d] = (total - leverage * latents[i, d]) * variance
            for copy in range(i, i + copies[i]):
                total -= leverage * latents[copy, d]
            for copy in range(i, i + copies[i]):
                left_out[copy, d] = total / max(1 - copies[i] * leverage, 1e-12)
                left_out[copy, width] = math.sqrt(1 + leverage / max(1 - copies[i] * leverage, 1e-12))
        if count == 2 and not doubt[i]:
            side = 2.0 * labels[i] - 1
            mean[0] = side * math.sqrt(variance) * positive_normal(rng, side * mean[0] / math.sqrt(variance))
        else:
            for c in range(count):
                scores[c] = centre[c] = 0.0
                for d in range(width):
                    scores[c] += vertices[c, d] * latents[i, d]
                    centre[c] += vertices[c, d] * mean[d]
            _redraw(rng, scores, centre, math.sqrt(variance), labels[i], doubt[i])
            for d in range(width):
                mean[d] = 0.0
                for c in range(count):
                    mean[d] += vertices[c, d] * scores[c]
        for d in range(width):
            change, latents[i, d] = mean[d] - latents[i, d], mean[d]
            for a in range(rank):
                response[d, a] += mean[d] * basis[i, a]
                pull[d, a] += change * basis[i, a] * (1 - precision[a])


@inner
def _log_agreement(noise: Any, parts: Any, factors: Any, classes: Classes) -> float:
    """The log likelihood of the labels, where each part of the signal has its factor."""
    _, labels, doubt, vertices, _ = classes
    total = 0.0
    for i in range(len(labels)):
        for c in range(len(vertices)):
            lead = 0.0
            for d in range(noise.shape[1]):
                signal = factors[0] * parts[i, d, 0] + factors[1] * parts[i, d, 1] + factors[2] * parts[i, d, 2]
                lead += (vertices[labels[i], d] - vertices[c, d]) * (noise[i, d] + signal)
            if lead < 0:
                if not doubt[i]:
                    return -math.inf
                total += math.log(doubt[i])
                break
    return total


@inner
def stretch(rng: Any, latents: Any, model: Model, effects: Effects, classes: Classes, large: Any, small: Any) -> None:
    """Scale the background, the large effects or both, or switch the background, while the noise is held.

    Where classes are separated, the latent scores pin these sizes far more tightly than the labels do.
    """
    basis, numbers, response, prior, load = classes.basis, model.numbers, model.response, effects.sizes, effects.load
    (width, rank), n_free = response.shape, count_free(effects)
    background, effect, is_on = numbers[BACKGROUND], numbers[EFFECT], numbers[BACKGROUND] > 0
    # A background that is off still has a size and a shape, which follow their prior.
    size = background if is_on else prior.background * math.exp(prior.background_spread * rng.standard_normal())
    shape, parts = np.zeros((width, rank)), np.zeros((len(latents), width, 3))
    for d in range(width):
        for a in range(n_free, rank):
            shape[d, a] = small[d, a] / size if is_on else math.sqrt(load[a]) * rng.standard_normal()
        for i in range(len(latents)):
            of_shape, of_large = 0.0, 0.0
            for a in range(rank):
                of_shape += basis[i, a] * shape[d, a]
                of_large += basis[i, a] * large[d, a]
            for a in range(n_free):
                parts[i, d, 2] += basis[i, a] * small[d, a]
            parts[i, d, 0], parts[i, d, 1] = of_shape, of_large
            latents[i, d] -= background * of_shape + of_large + parts[i, d, 2]
    factors, new, density = (background, 1.0, 1.0), (size, effect, is_on), -math.inf
    state = new
    for attempt in range(_STRETCHES + 1):
        new_background = new[0] * new[2]
        baseline = math.sqrt((1 + new_background**2 + new[1] ** 2) / (1 + background**2 + effect**2))
        new_factors, least = (new_background, new[1] / effect, baseline), density - rng.standard_exponential()
        new_density = log_prior(prior, new_background, new[1]) + math.log(prior.chance if new[2] else 1 - prior.chance)
        if not new[2]:
            new_density -= (math.log(new[0] / prior.background) / prior.background_spread) ** 2 / 2
        if attempt == 0 or new_density > least:
            new_density += _log_agreement(latents, parts, new_factors, classes)
            if attempt == 0 or new_density > least:
                factors, density, state = new_factors, new_density, new
        kind, factor = attempt % 3, random_factor(rng)
        new_size, new_on = state[0] * (factor if kind < 2 else 1.0), state[2] != (kind == 2)
        growth = math.sqrt((1 + (new_size * new_on) ** 2) / (1 + (state[0] * state[2]) ** 2))
        new = new_size, state[1] * (factor if kind == 0 else growth), new_on
    numbers[BACKGROUND], numbers[EFFECT], rest = factors[0], state[1], 0.0
    for d in range(width):
        for i in range(len(latents)):
            latents[i, d] += factors[0] * parts[i, d, 0] + factors[1] * parts[i, d, 1] + factors[2] * parts[i, d, 2]
            rest += latents[i, d] ** 2
        for a in range(rank):
            response[d, a] += (factors[0] - background) * shape[d, a] + (factors[1] - 1) * large[d, a]
            response[d, a] += (factors[2] - 1) * small[d, a] * (a < n_free)
            rest -= response[d, a] ** 2
    numbers[REST] = max(rest, 0.0)
