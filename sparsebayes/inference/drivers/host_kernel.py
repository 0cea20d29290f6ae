"""The NumPyro adapter for samplers whose sweeps run on the CPU, outside JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .kernel import Kernel


class HostKernel(Kernel):
    """A subclass's ``_prepare`` returns a first state and ``step(rng, state)``, and ``_named`` picks the sites.

    Callbacks run on a thread that may lack 64-bit mode, so the state's doubles cross as pairs of words.
    """

    def _prepare(self, *args: Any, **kwargs: Any) -> tuple[Any, Callable]:
        raise NotImplementedError

    def _named(self, state: Any) -> dict[str, jax.Array]:
        raise NotImplementedError

    def _start(self, *args: Any, **kwargs: Any) -> Callable:
        first, self._host_step = self._prepare(*args, **kwargs)
        return lambda _: jax.tree.map(_as_words, first)

    def _step(self, key: jax.Array, inner: Any) -> Any:
        step = self._host_step

        def on_host(seed: Any, inner: Any) -> Any:
            state = jax.tree.map(lambda words: np.array(words).view(np.float64)[..., 0][()], inner)
            return jax.tree.map(_as_words, step(np.random.default_rng(np.asarray(seed)), state)[0])

        shapes = jax.tree.map(lambda words: jax.ShapeDtypeStruct(words.shape, words.dtype), inner)
        return jax.pure_callback(
            on_host, shapes, jax.random.bits(key, (4,), jnp.uint32), inner, vmap_method="sequential"
        )

    def _sites(self, inner: Any) -> dict[str, jax.Array]:
        dtype = jnp.result_type(float)
        with jax.enable_x64(True):
            state = jax.tree.map(lambda words: jax.lax.bitcast_convert_type(words, jnp.float64).astype(dtype), inner)
        return self._named(state)


def _as_words(values: Any) -> np.ndarray:
    return np.array(values, dtype=np.float64)[..., None].copy().view(np.uint32)
