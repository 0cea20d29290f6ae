"""Simulated tempering for any continuous NumPyro model.

Level k has the density ``π(x) ** (1 / T_k)``, where π is the posterior on the unconstrained scale. The updates are
those of :mod:`.tempering`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.infer import init_to_uniform
from numpyro.infer.util import constrain_fn, initialize_model, potential_energy

from ..drivers.kernel import Call, Kernel
from .tempering import Ladder, mala, move_level, new_ladder, run_to_target_level, tune


class TemperingState(NamedTuple):
    """One chain's position and temperature ladder, and the number of draws that it has made, including warm-up."""

    position: dict[str, jax.Array]  # on the unconstrained scale
    ladder: Ladder
    n_draws: jax.Array
    peak: jax.Array  # the highest log density seen in warm-up


class SimulatedTempering(Kernel):
    """MALA on the posterior raised to the power ``1 / temperature``, with moves between ``temperatures``.

    It crosses between modes that trap NUTS, given a hottest temperature near the height of the barrier
    in nats. Step sizes and Wang-Landau weights adapt during warm-up. Every draw is at temperature 1.
    MALA has one step size for all directions, so give the sites similar scales; and the posterior must
    stay proper when heated, which heavy tails do not.
    """

    def __init__(
        self,
        model: Callable,
        temperatures: Sequence[float] = (1, 2, 4, 8, 16, 32, 64),
        *,
        steps_per_level: int = 5,
        init_strategy: Callable = init_to_uniform,
    ) -> None:
        self._temperatures = np.asarray(temperatures, dtype=float)
        if self._temperatures[0] != 1 or np.any(np.diff(self._temperatures) <= 0):
            raise ValueError("temperatures must start at 1 and increase.")
        self._model, self._steps_per_level, self._init_strategy = model, steps_per_level, init_strategy

    def _start(self, *args: Any, **kwargs: Any) -> Callable:
        setup = partial(
            initialize_model, model=self._model, init_strategy=self._init_strategy, model_args=args, model_kwargs=kwargs
        )
        info = setup(jax.random.key(0))
        if any(
            site["type"] == "sample" and not site["is_observed"] and site["fn"].support.is_discrete
            for site in info.model_trace.values()
        ):
            raise ValueError("SimulatedTempering needs a model whose latent sites are all continuous.")
        size, log_temperatures = len(ravel_pytree(info.param_info.z)[0]), jnp.log(self._temperatures)

        def first_state(key: jax.Array) -> TemperingState:
            position, energy, _ = setup(key).param_info
            # For a normal target measured from its peak, these weights are exact.
            return TemperingState(
                position, new_ladder(size / 2 * log_temperatures, log_temperatures - 3), jnp.zeros((), int), -energy
            )

        return first_state

    def _step(self, key: jax.Array, inner: TemperingState, call: Call) -> TemperingState:
        state, _ = run_to_target_level(partial(self._iterate, call), key, inner)
        return state._replace(n_draws=state.n_draws + 1)

    def _iterate(self, call: Call, key: jax.Array, state: TemperingState) -> TemperingState:
        """Make several MALA steps at the current level and propose a change of level.

        During warm-up, also adapt the ladder.
        """
        ladder, keys, count = state.ladder, jax.random.split(key, 3), self._steps_per_level
        temperatures = jnp.asarray(self._temperatures)
        start, unravel = ravel_pytree(state.position)

        def log_density(position: jax.Array) -> jax.Array:
            return -potential_energy(self._model, *call, unravel(position))

        tempered = jax.value_and_grad(lambda position: log_density(position) / temperatures[ladder.level])
        noise = jax.random.normal(keys[0], (count, len(start))), jax.random.uniform(keys[1], (count,))
        accept_probs: jax.Array
        position, accept_probs = jax.lax.scan(
            lambda position, noise: mala(tempered, position, jnp.exp(ladder.log_steps[ladder.level]), *noise),
            start,
            noise,
        )
        # Log densities are measured from the peak, so that the weights need not learn the density's constant.
        value, tuning = log_density(position), state.n_draws < self._num_warmup
        peak = jnp.where(tuning, jnp.maximum(state.peak, value), state.peak)
        moved = move_level(ladder, (value - peak) / temperatures, jax.random.uniform(keys[2], (2,)))
        ladder = jax.tree.map(partial(jnp.where, tuning), tune(moved, ladder.level, accept_probs.mean()), moved)
        return TemperingState(unravel(position), ladder, state.n_draws, peak)

    def _observed(self, inner: TemperingState, call: Call) -> tuple[dict[str, jax.Array], jax.Array]:
        sites = constrain_fn(self._model, *call, inner.position, return_deterministic=True)
        return sites, -potential_energy(self._model, *call, inner.position)
