"""The expectation of a function under independent mixtures: exact if it is quadratic, and otherwise its gradient."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from ...models.priors.mixture import NonOverlappingMixture
from .degree import polynomial_degree
from .predictor import find_predictors

BATCH = 1024  # entries whose terms are evaluated side by side

type Values = dict[str, jax.Array]
type Factors = dict[str, NonOverlappingMixture]


def _each(function: Callable, items: Any, count: int) -> Any:
    return (
        jax.vmap(function)(items) if count <= BATCH else jax.lax.map(jax.checkpoint(function), items, batch_size=BATCH)
    )


def _of_one(function: Callable, values: Values, name: str, value: jax.Array) -> jax.Array:
    return function(values | {name: value})


def expect_quadratic(function: Callable, factors: Factors, means: Values) -> jax.Array:
    """The value at the mean, plus half the trace of the Hessian times the block-diagonal covariance."""
    total = function(means)
    for name, factor in factors.items():
        covariance = factor.covariance_matrix
        blocks = _hessian_blocks(
            partial(_of_one, function, means, name), stop_gradient(means[name]), covariance.shape[-1]
        )
        total += jnp.sum(blocks.reshape(covariance.shape) * covariance) / 2
    return total


def _hessian_blocks(function: Callable, at: jax.Array, size: int) -> jax.Array:
    entries, predictors = jnp.arange(at.size), find_predictors(function, at)
    if predictors and polynomial_degree(predictors.operands, at) <= 1:
        slopes = jax.jvp(predictors.operands, (at,), (jnp.ones_like(at),))[1]

        def block(row: jax.Array) -> jax.Array:
            moved = lambda step: predictors.changed(row, [own[row] * step for own in slopes])  # noqa: E731
            return jax.jacfwd(jax.jacfwd(moved))(jnp.zeros(size, at.dtype))

        return _each(block, entries.reshape(-1, size), at.size // size)
    _, hessian_times = jax.linearize(jax.grad(function), at)

    def block_row(entry: jax.Array) -> jax.Array:
        return hessian_times((entries == entry).astype(at.dtype).reshape(at.shape)).reshape(-1, size)[entry // size]

    return _each(block_row, entries, at.size)


def expect_locally(function: Callable, detached: Callable, factors: Factors, key: jax.Array) -> jax.Array:
    """The value at one draw, with the gradient of each row's own expectation given the other rows.

    ``detached`` is the same function, without its gradient in anything but the mixture sites.
    """
    keys = jax.random.split(key, len(factors))
    drawn = {name: factor.sample_pieces(key) for (name, factor), key in zip(factors.items(), keys, strict=True)}
    live = {name: factor.choose(*drawn[name]) for name, factor in factors.items()}
    total, (base, slopes) = function(values := stop_gradient(live)), jax.value_and_grad(detached)(values)
    for name, factor in factors.items():
        (choice, draws), count = drawn[name], len(factor.pieces)
        gains = _gains(partial(_of_one, detached, values, name), values[name], base, choice.size)
        for turn in range(count):
            piece = (choice + turn) % count
            weight = jnp.take_along_axis(factor.weights, piece[..., None], axis=-1)[..., 0]
            # A piece without weight may be one at which the model is undefined.
            piece = jnp.where(weight > 0, piece, choice)
            option = factor.choose(piece, draws)
            if turn:
                gain = gains(option, factor.at_points(piece))
            else:  # the draw itself, whose slopes one backward pass gave
                slope = jnp.where(factor.at_points(choice), 0.0, slopes[name])
                gain = jnp.sum((slope * (option - values[name])).reshape(choice.size, -1), axis=1)
            local = jnp.sum(weight.ravel() * gain)
            total += local - stop_gradient(local)
    return total


def _gains(function: Callable, value: jax.Array, base: jax.Array, n_rows: int) -> Callable[..., jax.Array]:
    """From other values for all rows to what ``function`` gains if each row alone takes its own.

    The slope at a point mass moves nothing, and may be undefined, so it is left out.
    """
    entries = jnp.arange(value.size).reshape(n_rows, -1)

    def directly(row: jax.Array, changes: list[jax.Array]) -> jax.Array:
        return function(value.ravel().at[row].add(changes[0]).reshape(value.shape))

    operands, changed = find_predictors(function, value) or (lambda each: [each.ravel()], directly)

    def height_and_slopes(item: tuple) -> tuple:
        return jax.value_and_grad(partial(changed, item[0]))(item[1])

    def gains(option: jax.Array, at_points: jax.Array) -> jax.Array:
        changes = [(new - old)[entries] for new, old in zip(operands(option), operands(value), strict=True)]
        heights, slopes = _each(height_and_slopes, (entries, still := stop_gradient(changes)), n_rows)
        # Subtracting the base changes no gradient, but keeps its sum from cancelling in single precision.
        fixed = jnp.broadcast_to(at_points, value.shape).ravel()[entries]
        parts = zip([jnp.where(fixed, 0.0, slope) for slope in slopes], changes, still, strict=True)
        return heights - base + sum(jnp.sum(slope * (new - old), axis=1) for slope, new, old in parts)

    return gains
