"""Drivers for NumPyro's own SVI and NUTS. Call them inside ``jax.enable_x64(True)``."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, SVI
from numpyro.optim import Adam

from .ascent import Control, Run
from .progress import progress_bar
from .sampling import Samples, Schedule

STEPS_PER_ITERATION = 100
LEARNING_RATES = (0.05, 0.015, 0.005, 0.0015, 0.0005)


def new_key(rng: np.random.Generator) -> jax.Array:
    return jax.random.key(rng.integers(2**31))


class _Block(NamedTuple):
    loss: float
    error: float


def run_svi(
    model: Callable, guide: Callable, loss: Any, key: jax.Array, control: Control, *args: Any, gentle: bool = False
) -> Run[dict]:
    """Run Adam in blocks of steps, lowering its rate when a block is no better than the one before.

    The fit has converged when that happens at the lowest rate. The state is the guide's parameters.
    ``gentle`` skips the two highest rates, which would throw a good start out of a narrow optimum.
    """
    svi = SVI(model, guide, Adam(LEARNING_RATES[0]), loss)
    state = svi.init(key, *args)

    @jax.jit
    def run_block(state: Any, learning_rate: float, args: tuple) -> tuple[Any, jax.Array]:
        at_rate = copy.copy(svi)
        at_rate.optim = Adam(learning_rate)
        return jax.lax.scan(lambda state, _: at_rate.stable_update(state, *args), state, length=STEPS_PER_ITERATION)

    trace: list[float] = []
    stage, previous, gain = 2 * gentle, _Block(np.inf, 0.0), np.inf
    with progress_bar("SVI", control.progress) as bar:
        while stage < len(LEARNING_RATES) and len(trace) < control.max_iter:
            state, losses = run_block(state, LEARNING_RATES[stage], args)
            finite = np.asarray(losses)[np.isfinite(losses)]
            if len(finite) < STEPS_PER_ITERATION / 2:
                raise FloatingPointError("The SVI loss is not finite.")
            block = _Block(finite.mean(), np.diff(finite).std() / np.sqrt(len(finite)))
            gain = previous.loss - block.loss
            stage += gain < max(block.error, control.tol)
            trace.append(float(-block.loss))
            previous = block
            bar.update()
    return Run(svi.get_params(state), trace, float(gain), bool(stage == len(LEARNING_RATES)))


def run_nuts(model: Callable, start: Any, key: jax.Array, schedule: Schedule, *args: Any) -> Samples:
    """Sample from ``start``, a NumPyro initialisation strategy."""
    mcmc = MCMC(
        NUTS(model, init_strategy=start, target_accept_prob=0.9),
        num_warmup=schedule.num_warmup,
        num_samples=schedule.num_samples,
        num_chains=schedule.num_chains,
        chain_method="vectorized",  # sequential chains would each compile again
        progress_bar=schedule.progress,
    )
    mcmc.run(key, *args, extra_fields=("diverging", "energy", "potential_energy"))
    stats = jax.tree.map(np.asarray, mcmc.get_extra_fields(group_by_chain=True))
    stats["lp"] = -stats.pop("potential_energy")
    return Samples(jax.tree.map(np.asarray, mcmc.get_samples(group_by_chain=True)), stats)
