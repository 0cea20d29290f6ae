"""The NumPyro adapter for samplers whose sweeps run on the CPU, outside JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .compiled import PyTree
from .kernel import Call, Kernel


class HostKernel(Kernel):
    """An ``MCMCKernel`` that calls a NumPy or Numba sampler through ``jax.pure_callback``.

    A subclass supplies ``_prepare`` and ``_named``. Callbacks run on a thread that may lack 64-bit mode, so each double
    crosses as a pair of 32-bit words. A callback looks the problem up when it runs, because a compiled step outlives
    the data that it was compiled for.
    """

    _host_step: Any = None

    def _prepare(self, *args: Any, **kwargs: Any) -> tuple[PyTree, Callable]:
        """Check the model's arguments, and return the first state and the function ``step(rng, state)``."""
        raise NotImplementedError

    def _named(self, state: PyTree) -> tuple[dict[str, ArrayLike], float]:
        """Return the state's values under the model's site names, and the model's log density at them."""
        raise NotImplementedError

    def _start(self, *args: Any, **kwargs: Any) -> Callable:
        if self._host_step is not None:  # an earlier run may still be reading the problem
            jax.block_until_ready(jax.live_arrays())
        first, self._host_step = self._prepare(*args, **kwargs)
        return lambda _: jax.tree.map(_as_words, (first, self._named(first)))

    def _step(self, key: jax.Array, inner: PyTree, call: Call) -> PyTree:
        def on_host(seed: np.ndarray, words: PyTree) -> PyTree:
            state = jax.tree.map(lambda leaf: np.array(leaf).view(np.float64)[..., 0][()], words)
            state = self._host_step(np.random.default_rng(np.asarray(seed)), state)[0]
            return jax.tree.map(_as_words, (state, self._named(state)))

        shapes = jax.tree.map(lambda words: jax.ShapeDtypeStruct(words.shape, words.dtype), inner)
        seed = jax.random.bits(key, (4,), jnp.uint32)
        return jax.pure_callback(on_host, shapes, seed, inner[0], vmap_method="sequential")

    def _observed(self, inner: PyTree, call: Call) -> tuple[dict[str, jax.Array], jax.Array]:
        dtype = jnp.result_type(float)
        with jax.enable_x64(True):
            return jax.tree.map(lambda words: jax.lax.bitcast_convert_type(words, jnp.float64).astype(dtype), inner[1])


def _as_words(values: ArrayLike) -> np.ndarray:
    """Return the bits of each double as two 32-bit words, along a new last axis."""
    return np.array(values, dtype=np.float64)[..., None].copy().view(np.uint32)
