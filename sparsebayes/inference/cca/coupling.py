"""Lagged coupled chains, whose meeting times bound the distance from stationarity (Zhu and Atchadé, appendix D)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ..drivers.sampling import Schedule
from ..general.tempering import langevin_mean
from .rayleigh_start import Starts
from .target import RayleighTarget
from .tempering import Noise, TemperedTarget, TemperingState, draw_noise, iterate, selected_density
from .tempering_chains import initial_state, tempered, warmed_up


class MeetingTimes(NamedTuple):
    """When each pair of chains met, in iterations of the one that ran ``lag`` ahead; infinite if they did not."""

    times: np.ndarray
    lag: int

    def total_variation_bound(self, iteration: ArrayLike) -> np.ndarray:
        """Return an estimated upper bound on the distance from the target after that many iterations (equation 38)."""
        excess = (self.times - self.lag - np.asarray(iteration)[..., None]) / self.lag
        return np.maximum(0, np.ceil(excess)).mean(axis=-1)

    def mixing_time(self, distance: float = 0.1) -> float:
        """Return the first iteration at which the bound is under ``distance``, or infinity if any pair did not meet."""
        if not np.all(np.isfinite(self.times)):
            return np.inf
        return float(np.argmax(self.total_variation_bound(np.arange(self.times.max() + 1)) < distance))


class _Couple(NamedTuple):
    time: jax.Array
    ahead: TemperingState
    behind: TemperingState
    met: jax.Array


def meeting_times(
    target: RayleighTarget,
    starts: Starts,
    rng: np.random.Generator,
    *,
    n_pairs: int,
    lag: int,
    max_iter: int,
    random_start: bool,
) -> MeetingTimes:
    """Return when each of ``n_pairs`` couples of chains met.

    The kernel is tuned first and then held fixed, since the bound does not hold for one that adapts.
    """
    good = starts.for_chains(len(starts.weights), target.prior)
    ladder = warmed_up(target, good[:1], Schedule(num_warmup=1000), rng)[0][1].ladder

    def start() -> TemperingState:
        weights = good[rng.integers(len(good))]
        if random_start:
            weights, count = np.zeros(len(weights)), target.max_active // 2
            weights[rng.choice(len(weights), count, replace=False)] = rng.normal(size=count)
        return initial_state(target, weights)._replace(ladder=ladder)

    with jax.enable_x64(True):
        fixed = jax.device_put(tempered(target, tuning=False))
        keys = jax.random.split(jax.random.key(rng.integers(2**31)), n_pairs)
        return MeetingTimes(
            np.array([float(meet(key, start(), start(), fixed, lag, max_iter)[0]) for key in keys]), lag
        )


@jax.jit
def meet(
    key: jax.Array, ahead: TemperingState, behind: TemperingState, target: TemperedTarget, lag: int, max_iter: int
) -> tuple[jax.Array, TemperingState, TemperingState]:
    """Return the iteration at which the chains met, or infinity, and their last states."""

    def advance(couple: _Couple) -> _Couple:
        time, ahead, behind, _ = couple
        ahead, moved = coupled_iterate(jax.random.fold_in(key, time), ahead, behind, target)
        behind = jax.tree.map(partial(jnp.where, time >= lag), moved, behind)
        return _Couple(time + 1, ahead, behind, (time >= lag) & _same(*_comparable(ahead, behind)))

    time, ahead, behind, met = jax.lax.while_loop(
        lambda couple: ~couple.met & (couple.time < max_iter),
        advance,
        _Couple(jnp.array(0), ahead, behind, jnp.array(False)),
    )
    return jnp.where(met, time, jnp.inf), ahead, behind


def coupled_iterate(
    key: jax.Array, first: TemperingState, second: TemperingState, target: TemperedTarget
) -> tuple[TemperingState, TemperingState]:
    """Return both states after one iteration with common random numbers, and a reflection-maximal coupling of MALA."""
    (key, reflection_key), (first, second) = jax.random.split(key), _comparable(first, second)
    noise = draw_noise(key, len(first.weights), target.batch)
    return iterate(noise, first, target), iterate(
        _reflected(reflection_key, noise, first, second, target), second, target
    )


def _reflected(
    key: jax.Array, noise: Noise, first: TemperingState, second: TemperingState, target: TemperedTarget
) -> Noise:
    """Return the second chain's noise, with which its Langevin proposal is the first's as often as is possible."""
    step = jnp.exp(first.ladder.log_steps[first.ladder.level])
    means = [
        langevin_mean(state.weights, selected_density(state, target)(state.weights)[1], step)
        for state in (first, second)
    ]
    distance, normal = (means[0] - means[1]) / jnp.sqrt(2 * step) * _same_model(first, second), noise.langevin
    coincide = jnp.log(jax.random.uniform(key)) < -distance @ normal - distance @ distance / 2
    mirrored = normal - 2 * distance * (distance @ normal) / jnp.maximum(distance @ distance, 1e-300)
    return noise._replace(langevin=jnp.where(coincide, normal + distance, mirrored))


def _comparable(first: TemperingState, second: TemperingState) -> tuple[TemperingState, TemperingState]:
    """Return the states with their slots sorted and their signs matched, since neither of those means anything."""
    orders = [jnp.argsort(state.positions) for state in (first, second)]
    first, second = (
        s._replace(positions=s.positions[o], weights=s.weights[o]) for s, o in zip((first, second), orders, strict=True)
    )
    overlap = first.weights @ (first.positions[:, None] == second.positions) @ second.weights
    return first, second._replace(weights=jnp.where(overlap < 0, -second.weights, second.weights))


def _same_model(first: TemperingState, second: TemperingState) -> jax.Array:
    return jnp.all(first.positions == second.positions) & (first.ladder.level == second.ladder.level)


def _same(first: TemperingState, second: TemperingState) -> jax.Array:
    return _same_model(first, second) & (jnp.max(jnp.abs(first.weights - second.weights)) < 1e-10)
