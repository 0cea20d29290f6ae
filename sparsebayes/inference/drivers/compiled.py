"""Compiling a pure JAX ``step`` for the sampling driver. One compilation serves all chains and all fits of a shape."""

from collections.abc import Callable
from functools import partial
from threading import RLock
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

type PyTree = Any  # arrays nested in tuples, dicts or registered classes; JAX has no static type for these

TRACING = RLock()  # NumPyro keeps one stack of handlers for all threads


def raw_key(rng: np.random.Generator) -> np.ndarray:
    """Return a new JAX random key as a NumPy array of two unsigned integers."""
    return rng.integers(2**32, size=2, dtype=np.uint32)


class CompiledAdvance:
    """A function that advances one chain by up to ``round_size`` steps in one compiled loop.

    ``step(key, state, target)`` returns the next state and its info, and ``observe(state, info)`` returns the arrays to
    keep. A chain is a pair of its raw key and the sampler's state, both in NumPy arrays so that it can be pickled.
    """

    def __init__(self, step: Callable, observe: Callable, target: PyTree, round_size: int) -> None:
        self._arguments = step, observe, target, round_size
        self._run, self._compiled = partial(_run, step, observe, round_size), False
        with jax.enable_x64(True):
            self._target = jax.device_put(target)

    def __call__(self, chain: tuple, n_steps: int) -> tuple[PyTree, dict[str, np.ndarray]]:
        """Return the chain after ``n_steps`` steps, and the observed arrays with one row for each step."""
        with jax.enable_x64(True):  # which holds for one thread only
            if not self._compiled:
                with TRACING:
                    jax.block_until_ready(self._run(chain, self._target, 0))
                    self._compiled = True
            chain, kept = jax.device_get(self._run(chain, self._target, n_steps))
        return chain, {name: values[:n_steps] for name, values in kept.items()}

    def __reduce__(self) -> tuple:
        # A pickled JAX array would reach a worker as float32.
        return CompiledAdvance, self._arguments


@partial(jax.jit, static_argnums=range(3))
def _run(
    step: Callable, observe: Callable, round_size: int, chain: tuple, target: PyTree, n_steps: int
) -> tuple[tuple, dict[str, jax.Array]]:
    """Run ``n_steps`` steps.

    The observed arrays always have ``round_size`` rows, so ``n_steps`` needs no new compilation.
    """

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def one_step(chain: tuple) -> tuple[tuple, dict]:
        key, step_key = jax.random.split(chain[0])
        state, info = step(step_key, chain[1], target)
        return (key, state), observe(state, info)

    def body(i: jax.Array, carry: tuple) -> tuple:
        chain, observed = one_step(carry[0])
        return chain, jax.tree.map(lambda kept, new: kept.at[i].set(new), carry[1], observed)

    empty = jax.tree.map(lambda a: jnp.zeros((round_size, *a.shape), a.dtype), jax.eval_shape(one_step, chain)[1])
    return jax.lax.fori_loop(0, n_steps, body, (chain, empty))
