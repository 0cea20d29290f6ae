"""Metropolis steps on the sizes of the background and of the large effects, under the collapsed evidence.

``background`` is the model's s, and ``effect`` is tau * sqrt(1 + s^2). Random walks are on the log scale.
"""

import math

import numpy as np

from ...models.outcome_prior import OutcomePrior
from ..drivers.loops import inner
from .collapsed import CollapsedState, rebuild
from .target import Regression

_MAX_SIZE = 1e3  # beyond which the noise would be lost to rounding
_RESIZE_BACKGROUND, _SWITCH_BACKGROUND, _RESIZE_EFFECTS = range(3)


@inner
def log_size_prior(prior: OutcomePrior, background: float, effect: float) -> float:
    """Return the log density of log s and log tau, given whether there is a background, up to a constant."""
    if max(background, effect) > _MAX_SIZE:
        return -math.inf
    background_z = math.log(background / prior.background_scale) / prior.background_log_sd if background else 0.0
    effect_z = math.log(effect / prior.effect_scale / math.sqrt(1 + background**2)) / prior.effect_log_sd
    return -(background_z**2 + effect_z**2) / 2


@inner
def draw_background_size(rng: np.random.Generator, prior: OutcomePrior) -> float:
    return prior.background_scale * math.exp(prior.background_log_sd * rng.standard_normal())


@inner
def random_factor(rng: np.random.Generator) -> float:
    """Return a log-normal step that is either short or long, so that no step size needs tuning."""
    return math.exp(rng.standard_normal() * (0.25 if rng.random() < 0.4 else 1.3))


@inner
def move_sizes(rng: np.random.Generator, state: CollapsedState, regression: Regression) -> None:
    """Resize the background if there is one, propose to switch it on or off, and resize the large effects."""
    background, effect, prior = state.scalars[0].background, state.scalars[0].effect, regression.prior
    evidence, is_current = rebuild(state, regression, background, effect), True
    for move in range(_RESIZE_BACKGROUND if background else _SWITCH_BACKGROUND, _RESIZE_EFFECTS + 1):
        new_background, new_effect = background, effect * random_factor(rng)
        if move == _RESIZE_BACKGROUND:
            new_background = background * random_factor(rng)
        elif move == _SWITCH_BACKGROUND:
            new_background = 0.0 if background else draw_background_size(rng, prior)
        if move != _RESIZE_EFFECTS:  # tau stays as it is
            new_effect = effect * math.sqrt((1 + new_background**2) / (1 + background**2))
        log_odds = log_size_prior(prior, new_background, new_effect) - log_size_prior(prior, background, effect)
        if move == _SWITCH_BACKGROUND and log_odds > -math.inf:  # the size's prior cancels with its proposal
            log_odds = math.log(prior.background_prob / (1 - prior.background_prob)) * (-1 if background else 1)
        if log_odds == -math.inf:
            continue
        new_evidence = rebuild(state, regression, new_background, new_effect)
        is_current = log_odds + new_evidence - evidence > -rng.standard_exponential()
        if is_current:
            background, effect, evidence = new_background, new_effect, new_evidence
    if not is_current:
        rebuild(state, regression, background, effect)
