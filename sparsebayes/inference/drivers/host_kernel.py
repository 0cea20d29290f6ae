"""The NumPyro adapter for samplers whose sweeps run on the CPU, outside JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .kernel import Call, Kernel


class HostKernel(Kernel):
    """A subclass's ``_prepare`` returns a first state and ``step(rng, state)``, and ``_named`` reads a state.

    Callbacks run on a thread that may lack 64-bit mode, so doubles cross as pairs of words. They look the problem up
    when they run, since a compiled step outlives its data.
    """

    _host_step: Any = None

    def _prepare(self, *args: Any, **kwargs: Any) -> tuple[Any, Callable]:
        raise NotImplementedError

    def _named(self, state: Any) -> tuple[dict[str, Any], float]:
        """The sites, and their log density."""
        raise NotImplementedError

    def _start(self, *args: Any, **kwargs: Any) -> Callable:
        if self._host_step is not None:  # an earlier run may still be reading the problem
            jax.block_until_ready(jax.live_arrays())
        first, self._host_step = self._prepare(*args, **kwargs)
        return lambda _: jax.tree.map(_as_words, (first, self._named(first)))

    def _step(self, key: jax.Array, inner: Any, call: Call) -> Any:
        def on_host(seed: Any, words: Any) -> Any:
            state = jax.tree.map(lambda own: np.array(own).view(np.float64)[..., 0][()], words)
            state = self._host_step(np.random.default_rng(np.asarray(seed)), state)[0]
            return jax.tree.map(_as_words, (state, self._named(state)))

        shapes = jax.tree.map(lambda words: jax.ShapeDtypeStruct(words.shape, words.dtype), inner)
        seed = jax.random.bits(key, (4,), jnp.uint32)
        return jax.pure_callback(on_host, shapes, seed, inner[0], vmap_method="sequential")

    def _observed(self, inner: Any, call: Call) -> tuple[dict[str, jax.Array], jax.Array]:
        dtype = jnp.result_type(float)
        with jax.enable_x64(True):
            return jax.tree.map(lambda words: jax.lax.bitcast_convert_type(words, jnp.float64).astype(dtype), inner[1])


def _as_words(values: Any) -> np.ndarray:
    return np.array(values, dtype=np.float64)[..., None].copy().view(np.uint32)
