"""The latent scores behind classes (Albert and Chib 1993), drawn with the background integrated out."""

import math
from typing import Any

import numpy as np

from ...models.outcome_terms import SizePrior
from .effects import BACKGROUND, EFFECT, REST, Model, compiled, log_prior, random_factor
from .target import Classes


@compiled
def _positive_normal(rng: Any, mean: float) -> float:
    """A unit normal about ``mean``, given that it is positive (Robert 1995)."""
    rate = (math.sqrt(mean * mean + 4) - mean) / 2
    while True:
        value = mean + rng.standard_normal() if mean > 0 else rng.standard_exponential() / rate
        if value > 0 and (mean > 0 or 2 * rng.standard_exponential() > (value - mean - rate) ** 2):
            return value


@compiled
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
        scores[c] = bound + side * sd * _positive_normal(rng, side * (centre[c] - bound) / sd)


@compiled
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
            mean[0] = side * math.sqrt(variance) * _positive_normal(rng, side * mean[0] / math.sqrt(variance))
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


@compiled
def _log_agreement(latents: Any, parts: Any, factors: Any, classes: Classes) -> float:
    """The log likelihood of the labels, were the features' and the covariates' parts to grow by these factors."""
    _, labels, doubt, vertices, _ = classes
    total = 0.0
    for i in range(len(labels)):
        for c in range(len(vertices)):
            lead = 0.0
            for d in range(latents.shape[1]):
                latent = latents[i, d] + (factors[0] - 1) * parts[0, i, d] + (factors[1] - 1) * parts[1, i, d]
                lead += (vertices[labels[i], d] - vertices[c, d]) * latent
            if lead < 0:
                if not doubt[i]:
                    return -math.inf
                total += math.log(doubt[i])
                break
    return total


@compiled
def stretch(
    rng: Any, latents: Any, model: Model, classes: Classes, large: Any, small: Any, n_free: int, prior: SizePrior
) -> None:
    """Scale the whole signal and its sizes, holding the noise. Nothing else moves them where classes are separated."""
    basis, numbers, response = classes.basis, model.numbers, model.response
    (width, rank), parts = response.shape, np.zeros((2, len(latents), len(response)))
    for i in range(len(latents)):
        for d in range(width):
            total = 0.0
            for a in range(rank):
                total += basis[i, a] * (large[d, a] + small[d, a])
            for a in range(n_free):
                parts[1, i, d] += basis[i, a] * small[d, a]
            parts[0, i, d] = total - parts[1, i, d]
    background, effect, factors = numbers[BACKGROUND], numbers[EFFECT], (1.0, 1.0)
    squares, density = background**2 + effect**2, log_prior(prior, background, effect)
    density += _log_agreement(latents, parts, factors, classes)
    for _ in range(6):
        factor = factors[0] * math.sqrt(random_factor(rng))
        new = factor, math.sqrt((1 + factor**2 * squares) / (1 + squares))
        new_density = log_prior(prior, factor * background, factor * effect) + _log_agreement(
            latents, parts, new, classes
        )
        if new_density - density > -rng.standard_exponential():
            factors, density = new, new_density
    numbers[BACKGROUND], numbers[EFFECT], rest = factors[0] * background, factors[0] * effect, 0.0
    for d in range(width):
        for i in range(len(latents)):
            latents[i, d] += (factors[0] - 1) * parts[0, i, d] + (factors[1] - 1) * parts[1, i, d]
            rest += latents[i, d] ** 2
        for a in range(rank):
            response[d, a] += ((factors[1] if a < n_free else factors[0]) - 1) * (large[d, a] + small[d, a])
            rest -= response[d, a] ** 2
    numbers[REST] = max(rest, 0.0)
