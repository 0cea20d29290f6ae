"""Rewriting mixtures with explicit indicators, for samplers."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.infer.reparam import Reparam

from .mixture import find_mixture
from .pieces import Point


def with_indicators(model: Callable) -> Callable:
    """Return the same model in the form that ``DiscreteHMCGibbs`` needs, with an explicit indicator for each mixture.

    A latent mixture site ``name`` becomes deterministic. It takes the value of one of the continuous sites ``name_0``,
    ``name_1``, ..., as chosen by the categorical site ``name_component``.
    """
    return numpyro.handlers.reparam(model, _configure)


def _configure(site: dict) -> Reparam | None:
    return _Indicators() if not site["is_observed"] and find_mixture(site["fn"]) else None


class _Indicators(Reparam):
    """The reparameterisation that replaces one mixture site by its indicator and its components."""

    def __call__(self, name: str, fn: dist.Distribution, obs: jax.Array | None) -> tuple[None, jax.Array]:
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
