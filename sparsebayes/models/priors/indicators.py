"""Rewriting mixtures with explicit indicators, for samplers."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.infer.reparam import Reparam

from .mixture import find_mixture
from .pieces import Point


def with_indicators(model: Callable) -> Callable:
    """The same model for ``DiscreteHMCGibbs``: each latent mixture becomes a choice among continuous sites.

    A site ``name`` stays as a deterministic one, beside ``name_component`` and ``name_0``, ``name_1``, ...
    """
    return numpyro.handlers.reparam(model, _configure)


def _configure(site: dict) -> Reparam | None:
    return _Indicators() if not site["is_observed"] and find_mixture(site["fn"]) else None


class _Indicators(Reparam):
    def __call__(self, name: str, fn: dist.Distribution, obs: Any) -> tuple[None, Any]:
        mixture = find_mixture(fn)
        assert mixture is not None
        if fn.event_dim != mixture.event_dim:
            raise ValueError(
                f"Put site {name!r} in a plate instead of using to_event: Gibbs needs separate indicators."
            )
        choice = numpyro.sample(f"{name}_component", dist.Categorical(logits=mixture.log_weights))
        draws = [
            jnp.full(mixture.shape(), piece.low)
            if isinstance(piece, Point)
            else numpyro.sample(f"{name}_{k}", piece.as_distribution().expand(mixture.shape()).to_event(fn.event_dim))
            for k, piece in enumerate(mixture.pieces)
        ]
        return None, mixture.choose(choice, jnp.stack(draws, axis=-1))
