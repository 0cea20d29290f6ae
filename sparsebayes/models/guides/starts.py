"""Where an automatic guide starts, and in what units it counts, from a look at the model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import init_to_median

from ..priors.mixture import NonOverlappingMixture
from ..priors.pieces import Point

_VAGUE_SPREAD = 10.0  # between the quartiles of a prior, on the scale of logs or log odds
_PROBES, _ROOM = 4, 3.0

type Values = dict[str, jax.Array]


def init_to_usable_median(site: dict | None = None) -> Any:
    """The median of a prior such as Gamma(0.001, 0.001) is zero in floats. Those start at 1, or in the middle."""
    if site is None:
        return partial(init_to_usable_median)
    median = init_to_median(site)
    if median is None or site["value"] is not None or not site["fn"].has_rsample:
        return median
    transform = biject_to(site["fn"].support)
    if type(getattr(transform, "base_transform", transform)).__name__ == "IdentityTransform":
        return median
    free = transform.inv(site["fn"].sample(site["kwargs"]["rng_key"], (15, *site["kwargs"]["sample_shape"])))
    low, high = jnp.sort(free, axis=0)[np.array([3, 11])]
    is_usable = jnp.all((high - low < _VAGUE_SPREAD) & ((high > low) | (jnp.abs(low) < _VAGUE_SPREAD)))
    return jnp.where(is_usable, median, transform(jnp.zeros_like(low)))


def log_likelihood(model: Callable, fixed: Values, values: Values) -> jax.Array:
    """Of the observed sites. ``model`` takes no arguments."""
    with handlers.block():
        trace = handlers.trace(handlers.substitute(handlers.seed(model, 0), fixed | values)).get_trace()
    observed = [site for site in trace.values() if site["type"] == "sample" and site["is_observed"]]
    return sum((jnp.sum(site["fn"].log_prob(site["value"])) for site in observed), jnp.zeros(()))


def useful_share(likelihood: Callable, centre: jax.Array, width: jax.Array) -> jax.Array:
    """The share of a prior's ``width`` that the data could call for, by a Newton step in each entry. It is at most 1.

    Steps that are sized by a vague prior could never settle on what the data say.
    """
    slope, curve = jax.linearize(jax.grad(lambda step: likelihood(centre + width * step)), jnp.zeros_like(centre))
    probes = jax.random.rademacher(jax.random.key(0), (_PROBES, *centre.shape), centre.dtype)
    curvature = jnp.sqrt(jnp.mean(jax.vmap(curve)(probes) ** 2, axis=0))
    reach = jnp.max(jnp.where(curvature > 0, jnp.abs(slope) / curvature + curvature**-0.5, 0.0))
    return jnp.where(jnp.isfinite(curvature.sum()) & (reach > 0), jnp.minimum(_ROOM * reach, 1.0), 1.0)


def allowed_pieces(name: str, prior: NonOverlappingMixture, likelihood: Callable) -> jax.Array:
    """For each entry and piece: whether the prior and the data permit it, as a count of 3 forbids a rate of zero."""
    allowed, inner = ~jnp.isneginf(prior.log_weights), prior.mean
    rows = jnp.arange(allowed[..., 0].size).reshape(prior.batch_shape + (1,) * prior.event_dim)
    for k, piece in enumerate(prior.pieces):
        if not isinstance(piece, Point):
            continue

        def height(at_point: jax.Array, point: float = piece.low) -> jax.Array:
            return likelihood(jnp.where(at_point, point, inner))

        own, compiled = allowed[..., k].reshape(rows.shape), jax.jit(height)
        everywhere = compiled(own)
        if isinstance(everywhere, jax.core.Tracer) or everywhere > -jnp.inf or not jnp.isfinite(compiled(rows < 0)):
            continue
        alone = jax.lax.map(lambda row: height(rows == row), rows.ravel(), batch_size=256)
        own &= (alone > -jnp.inf).reshape(rows.shape)
        if not compiled(own) > -jnp.inf:
            raise ValueError(
                f"The data are impossible if several entries of {name!r} are {piece.low:g} together, though each may "
                "be. Independent factors cannot rule that out. Add a small constant, such as a background rate, or "
                "sample with DiscreteHMCGibbs on with_indicators(model)."
            )
        allowed = allowed.at[..., k].set(own.reshape(prior.batch_shape))
    return allowed


def check_slopes(
    likelihood: Callable, values: Values, priors: dict[str, NonOverlappingMixture], allowed: Values
) -> None:
    """Raise if putting every entry on a point mass that it may take leaves the other values without a gradient."""
    on_points, continuous = {}, {name: own for name, own in values.items() if jnp.result_type(own).kind == "f"}
    for name, prior in priors.items():
        for k, piece in enumerate(prior.pieces):
            if isinstance(piece, Point):
                on_points[name] = (
                    allowed[name][..., k].reshape(prior.batch_shape + (1,) * prior.event_dim) > 0,
                    piece.low,
                )

    def height(free: Values) -> jax.Array:
        return likelihood(free | {name: jnp.where(*own, free[name]) for name, own in on_points.items()})

    there, before = (jax.jit(jax.grad(function))(continuous) for function in (height, likelihood))
    for name, slope in there.items():
        if (
            not isinstance(slope, jax.core.Tracer)
            and jnp.isfinite(before[name]).all()
            and not jnp.isfinite(slope).all()
        ):
            raise ValueError(
                f"The likelihood has no gradient in {name!r} where {' and '.join(map(repr, on_points))} is on its "
                "point mass, as when a rate or a scale is zero. Add a small constant to that rate or scale."
            )
