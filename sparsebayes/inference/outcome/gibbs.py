"""The sampler: its sweep, and chains that learn which features to offer while they warm up."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..drivers.loops import compiled, inner
from ..drivers.sampling import Chains, Schedule, sample, warm_up
from .effects import (
    BACKGROUND,
    EFFECT,
    OFFERING,
    REST,
    SQUARES,
    Model,
    Proposal,
    chances_of_joining,
    move_effects,
    move_sizes,
    new_model,
    rebuild,
)
from .latents import count_free, move_latents, stretch
from .target import Classes, Effects, Target

SWEEPS = 3  # in a draw
_LESSONS = 8  # passes over all features in each chain's warm-up


class State(NamedTuple):
    model: Model
    latents: np.ndarray  # samples by scores; none for a number
    joining: np.ndarray  # how likely each feature has seemed to be included


class Kept(NamedTuple):
    """The first four are sums over draws, each weighed so that it counts alike whatever its latent scale."""

    inclusion: np.ndarray  # not weighed
    large_mean: np.ndarray  # features by scores
    small_mean: np.ndarray  # scores by basis, which holds the covariates' part too
    noise_mean: np.ndarray
    slots: np.ndarray  # padded with -1
    effects: np.ndarray
    large: np.ndarray  # their part of the response
    small: np.ndarray
    left_out: np.ndarray
    numbers: np.ndarray  # the noise's sd, the two sizes, and the draw's weight


def init(rng: np.random.Generator, target: Target) -> State:
    classes, response, rest, prior = target.classes, target.response, target.rest, target.effects.sizes
    latents = 1.5 * classes.vertices[classes.labels]
    if len(latents):
        response = latents.T @ classes.basis
        rest = max(float(np.sum(latents**2) - np.sum(response**2)), 0.0)
    model = new_model(target.effects, response, rest, prior.background * rng.lognormal(), prior.effect)
    return State(model, latents, np.zeros(len(target.order)))


@inner
def _draw_effects(rng: Any, model: Model, columns: Any, sd: float, root: Any, effects: Any, large: Any) -> None:
    inverse, slots, k = model.inverse, model.slots, model.size[0]
    for i in range(k):
        for j in range(i + 1):
            total = inverse[i, j]
            for other in range(j):
                total -= root[i, other] * root[j, other]
            root[i, j] = math.sqrt(max(total, 1e-14 * inverse[i, i])) if i == j else total / root[j, j]
        for d in range(len(large)):
            effects[i, d] = model.mean[i, d]
    large[:] = 0.0
    for d in range(len(large)):
        for j in range(k):
            normal = sd * rng.standard_normal()
            for i in range(j, k):
                effects[i, d] += root[i, j] * normal
            for a in range(large.shape[1]):
                large[d, a] += effects[j, d] * columns[slots[j], a]


@inner
def _to_unit_noise(model: Model, latents: Any, sd: float) -> None:
    """Classes say nothing of the latent scale, so it was left free, which lets the sizes move (Liu and Wu 1999)."""
    for values in (latents, model.response, model.mean):
        for i in range(len(values)):
            for j in range(values.shape[1]):
                values[i, j] /= sd
    model.numbers[REST] /= sd**2


@compiled
def _run(
    rng: Any,
    model: Model,
    latents: Any,
    effects: Effects,
    classes: Classes,
    proposal: Proposal,
    sweeps: int,
    kept: Kept,
) -> None:
    (width, rank), columns, n_free = model.response.shape, effects.columns, count_free(effects)
    root, response, precision = np.empty_like(model.inverse), model.response, model.precision
    inclusion, large_mean, small_mean, slots, mean = (
        kept.inclusion,
        kept.large_mean,
        kept.small_mean,
        model.slots,
        model.mean,
    )
    for draw in range(len(kept.slots)):
        drawn, large, small = kept.effects[draw], kept.large[draw], kept.small[draw]
        for sweep in range(sweeps):
            if sweep % 3 == 0:
                move_sizes(rng, model, effects)
            elif len(latents):
                rebuild(model, effects, model.numbers[BACKGROUND], model.numbers[EFFECT])
            move_effects(rng, model, effects, proposal)
            k, weight = model.size[0], 1.0
            sd = math.sqrt(model.numbers[SQUARES] / 2 / rng.standard_gamma(effects.freedom * width / 2))
            if len(latents):
                _to_unit_noise(model, latents, sd)
                sd = 1.0
            if len(latents) or sweep == sweeps - 1:
                _draw_effects(rng, model, columns, sd, root, drawn, large)
                if len(latents):
                    move_latents(rng, latents, model, classes, large, kept.left_out[draw])
                signal = 0.0
                for d in range(width):
                    for a in range(rank):
                        share = 1 - precision[a]
                        small[d, a] = (
                            share * (response[d, a] - large[d, a]) + sd * math.sqrt(share) * rng.standard_normal()
                        )
                        signal += (large[d, a] + small[d, a]) ** 2 * (a >= n_free)
                weight = (1 + signal / (len(latents) * width)) ** -0.5 if len(latents) else 1.0
            # A number's means are exact given the slots, and so depend on no draw.
            for i in range(k):
                inclusion[slots[i]] += 1 / sweeps
                for d in range(width):
                    estimate = (weight * drawn[i, d] if len(latents) else mean[i, d]) / sweeps
                    large_mean[slots[i], d] += estimate
                    for a in range(rank):
                        small_mean[d, a] -= (1 - precision[a]) * estimate * columns[slots[i], a]
            for d in range(width):
                for a in range(rank):
                    small_mean[d, a] += (1 - precision[a]) * weight * response[d, a] / sweeps
            kept.noise_mean[0] += (weight * sd) ** 2 / sweeps
            if sweep == sweeps - 1:
                for i in range(k):
                    kept.slots[draw, i] = slots[i]
                for at, value in enumerate((sd, model.numbers[BACKGROUND], model.numbers[EFFECT], weight)):
                    kept.numbers[draw, at] = value
            if len(latents):
                stretch(rng, latents, model, effects, classes, large, small)


def step(
    rng: np.random.Generator, state: State, target: Target, proposal: Proposal, n_draws: int = 1
) -> tuple[State, Kept]:
    """So many draws. The given state is left as it is."""
    model, latents = Model(*(array.copy() for array in state.model)), state.latents.copy()
    (width, rank), p, room = model.response.shape, len(target.order), max(target.effects.room, 1)
    sums = np.zeros(p), np.zeros((p, width)), np.zeros((width, rank)), np.zeros(1)
    each = [
        np.zeros((n_draws, *shape))
        for shape in [(room, width), (width, rank), (width, rank), (len(latents), width + 1), (4,)]
    ]
    kept = Kept._make([*sums, np.full((n_draws, room), -1), *each])
    _run(rng, model, latents, target.effects, target.classes, proposal, SWEEPS, kept)
    return State(model, latents, state.joining), kept


def make_proposal(joining: np.ndarray, target: Target, count: float) -> Proposal:
    """Mostly the likely features, but any that the prior allows."""
    parts = joining, np.sqrt(joining), target.effects.weights
    chance = sum(share * part / max(part.sum(), 1e-300) for share, part in zip((0.45, 0.45, 0.1), parts, strict=True))
    copies = np.ceil(np.asarray(chance) * max(8 * len(joining), 4096) - 1e-6).astype(int).clip(parts[2] > 0)
    urn = np.repeat(target.order.astype(np.int32), copies[target.order])
    return Proposal(OFFERING * copies / max(len(urn), 1), urn, int(min(16 + 8 * count, 150)))


def start_chains(target: Target, schedule: Schedule, rng: np.random.Generator) -> tuple[Chains, Proposal]:
    def learn(chain: tuple, n_draws: int) -> tuple[Any, dict]:
        (rng, (model, latents, joining)), effects = chain, target.effects
        rebuild(model, effects, model.numbers[BACKGROUND], model.numbers[EFFECT])
        joining = 0.7 * joining + 0.3 * chances_of_joining(model, effects)
        proposal = make_proposal(joining, target, model.size[0] + 2)
        state, kept = step(rng, State(model, latents, joining), target, proposal, n_draws)
        return (rng, state._replace(joining=joining + 0.3 * kept.inclusion / n_draws)), {}

    chains = tuple((own, init(own, target)) for own in rng.spawn(schedule.num_chains))
    chains = warm_up(chains, learn, -(-schedule.num_warmup // _LESSONS) or 1, schedule)
    states = [state for _, state in chains]
    count = float(np.mean([state.model.size[0] for state in states]))
    return Chains(chains), make_proposal(np.mean([state.joining for state in states], axis=0), target, count)


def extend_chains(chains: Chains, target: Target, proposal: Proposal, schedule: Schedule) -> Chains:
    def advance(chain: tuple, n_draws: int) -> tuple[Any, dict[str, np.ndarray]]:
        state, kept = step(chain[0], chain[1], target, proposal, n_draws)
        return (chain[0], state), kept._asdict() | {name: getattr(kept, name)[None] for name in Kept._fields[:4]}

    size = int(np.clip(2**23 // (target.classes.basis.size + 20 * len(target.effects.load)), 1, 125))
    return sample(chains, advance, size, schedule, averaged_only=Kept._fields[:4])
