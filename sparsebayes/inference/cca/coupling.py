"""Lagged coupled chains, whose meeting times bound the distance from stationarity (Zhu and Atchadé, appendix D)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..drivers.sampling import Schedule
from ..general.tempering import langevin_mean
from . import tempering
from .chains import first_state, starting_weights, tempered, warmed_up
from .search import Candidates
from .target import Target
from .tempering import CcaState, Noise, draw_noise, iterate, selected_density


class MeetingTimes(NamedTuple):
    """When each pair of chains met, in iterations of the one that ran ``lag`` ahead; infinite if they did not."""

    times: np.ndarray
    lag: int

    def total_variation_bound(self, iteration: Any) -> np.ndarray:
        """An estimated upper bound on the distance from the target after that many iterations (equation 38)."""
        excess = (self.times - self.lag - np.asarray(iteration)[..., None]) / self.lag
        return np.maximum(0, np.ceil(excess)).mean(axis=-1)

    def mixing_time(self, distance: float = 0.1) -> float:
        """The first iteration at which the bound is under ``distance``; infinite if any pair did not meet."""
        if not np.all(np.isfinite(self.times)):
            return np.inf
        return float(np.argmax(self.total_variation_bound(np.arange(self.times.max() + 1)) < distance))


def meeting_times(
    target: Target,
    candidates: Candidates,
    rng: np.random.Generator,
    *,
    n_pairs: int,
    lag: int,
    max_iter: int,
    random_start: bool,
) -> MeetingTimes:
    """The kernel is tuned first and then held fixed, since the bound does not hold for one that adapts."""
    good = starting_weights(candidates, len(candidates.weights), target.prior)
    ladder = warmed_up(target, good[:1], Schedule(num_warmup=1000), rng)[0][1].ladder

    def start() -> CcaState:
        weights = good[rng.integers(len(good))]
        if random_start:
            weights, count = np.zeros(len(weights)), target.n_slots // 2
            weights[rng.choice(len(weights), count, replace=False)] = rng.normal(size=count)
        return first_state(target, weights)._replace(ladder=ladder)

    with jax.enable_x64(True):
        fixed = jax.device_put(tempered(target, tuning=False))
        keys = jax.random.split(jax.random.key(rng.integers(2**31)), n_pairs)
        return MeetingTimes(
            np.array([float(meet(key, start(), start(), fixed, lag, max_iter)[0]) for key in keys]), lag
        )


@jax.jit
def meet(
    key: jax.Array, ahead: CcaState, behind: CcaState, target: tempering.Target, lag: int, max_iter: int
) -> tuple[jax.Array, CcaState, CcaState]:
    """When the chains met, and where they ended."""

    def body(carry: tuple) -> tuple:
        time, ahead, behind, _ = carry
        ahead, moved = coupled_iterate(jax.random.fold_in(key, time), ahead, behind, target)
        behind = jax.tree.map(partial(jnp.where, time >= lag), moved, behind)
        return time + 1, ahead, behind, (time >= lag) & _same(*_comparable(ahead, behind))

    time, ahead, behind, met = jax.lax.while_loop(
        lambda carry: ~carry[3] & (carry[0] < max_iter), body, (0, ahead, behind, False)
    )
    return jnp.where(met, time, jnp.inf), ahead, behind


def coupled_iterate(
    key: jax.Array, first: CcaState, second: CcaState, target: tempering.Target
) -> tuple[CcaState, CcaState]:
    """One iteration of each chain, with common random numbers and a reflection-maximal coupling of MALA."""
    (key, own), (first, second) = jax.random.split(key), _comparable(first, second)
    noise = draw_noise(key, len(first.weights), target.batch)
    return iterate(noise, first, target), iterate(_reflected(own, noise, first, second, target), second, target)


def _reflected(key: jax.Array, noise: Noise, first: CcaState, second: CcaState, target: tempering.Target) -> Noise:
    step = jnp.exp(first.ladder.log_steps[first.ladder.level])
    means = [
        langevin_mean(state.weights, selected_density(state, target)(state.weights)[1], step)
        for state in (first, second)
    ]
    gap, normal = (means[0] - means[1]) / jnp.sqrt(2 * step) * _same_model(first, second), noise.langevin
    coincide = jnp.log(jax.random.uniform(key)) < -gap @ normal - gap @ gap / 2
    mirrored = normal - 2 * gap * (gap @ normal) / jnp.maximum(gap @ gap, 1e-300)
    return noise._replace(langevin=jnp.where(coincide, normal + gap, mirrored))


def _comparable(first: CcaState, second: CcaState) -> tuple[CcaState, CcaState]:
    """Slots in order and signs matched. Neither the slots' order nor the overall sign means anything."""
    orders = [jnp.argsort(state.positions) for state in (first, second)]
    first, second = (
        s._replace(positions=s.positions[o], weights=s.weights[o]) for s, o in zip((first, second), orders, strict=True)
    )
    overlap = first.weights @ (first.positions[:, None] == second.positions) @ second.weights
    return first, second._replace(weights=jnp.where(overlap < 0, -second.weights, second.weights))


def _same_model(first: CcaState, second: CcaState) -> jax.Array:
    return jnp.all(first.positions == second.positions) & (first.ladder.level == second.ladder.level)


def _same(first: CcaState, second: CcaState) -> jax.Array:
    return _same_model(first, second) & (jnp.max(jnp.abs(first.weights - second.weights)) < 1e-10)
