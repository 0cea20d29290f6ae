"""How compiled code calls a likelihood's augmentation.

Numba cannot call a named tuple's methods, and cannot cache a function that takes another as its argument. These two
functions are therefore resolved from the tuple's type, when the sampler is compiled for it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ...models.likelihoods.base import Augmentation

_OPTIONS: Any = {"forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def draw_latent(
    self: Augmentation, rng: np.random.Generator, row: int, mean: np.ndarray, sd: float, latent: np.ndarray
) -> None:
    self.draw_latent(rng, row, mean, sd, latent)


def log_likelihood(self: Augmentation, row: int, latent: np.ndarray) -> float:
    return self.log_likelihood(row, latent)


@overload(draw_latent, jit_options=_OPTIONS, strict=False)
def _compiled_draw_latent(self: types.NamedTuple, *_: types.Type) -> Callable:
    return self.instance_class.draw_latent


@overload(log_likelihood, jit_options=_OPTIONS, strict=False)
def _compiled_log_likelihood(self: types.NamedTuple, *_: types.Type) -> Callable:
    # The sampler calls it only for a scale-free likelihood, but compiles the call for any.
    return getattr(self.instance_class, "log_likelihood", lambda self, row, latent: 0.0)
