"""Finding in a JAX program the linear predictors through which an array acts, so that one entry is cheap to change."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

# With constants for their other operands, these keep entry i a function of entry i alone.
_ENTRYWISE = {"add", "sub", "mul", "div", "neg", "exp", "square", "integer_pow", "abs", "convert_element_type"}
_ENTRYWISE |= {"reshape", "squeeze", "expand_dims", "broadcast_in_dim", "copy", "copy_p"}


class _Product(NamedTuple):
    """``value`` is a matrix times an operand that has an entry for each of the array's."""

    value: jax.Array
    columns: jax.Array  # of the matrix, as rows
    column: jax.Array  # that each entry multiplies
    output: jax.Array  # the place of each entry among the operand's other axes
    operand_is_first: bool

    def moved(self, entries: jax.Array, changes: jax.Array) -> jax.Array:
        width = self.value.size // self.columns.shape[1]
        spread = changes[:, None] * (self.output[entries, None] == jnp.arange(width))
        change = jnp.sum(self.columns[self.column[entries], :, None] * spread[:, None, :], axis=0)
        return self.value + (change.T if self.operand_is_first else change).reshape(self.value.shape)


class Predictors(NamedTuple):
    operands: Callable[[jax.Array], list[jax.Array]]  # of the products, flat, for any value of the array
    changed: Callable[[jax.Array, list[jax.Array]], jax.Array]  # the function, if some entries of each move so much


def find_predictors(function: Callable, array: jax.Array) -> Predictors | None:
    """``None`` unless the number that ``function`` returns depends on ``array`` only through products with matrices."""
    closed = jax.make_jaxpr(function)(array)
    if not (found := _products(program := closed.jaxpr)):
        return None

    def run(value: jax.Array, wanted: list) -> list[jax.Array]:
        own = program.replace(outvars=wanted, debug_info=program.debug_info.with_unknown_names())
        return jax.core.eval_jaxpr(own, closed.consts, value)

    def operands(value: jax.Array) -> list[jax.Array]:
        return [each.ravel() for each in run(value, [equation.invars[side] for equation, side in found])]

    results = [equation.outvars[0] for equation, _ in found]
    known = run(array, results + [equation.invars[1 - side] for equation, side in found])
    products = [_product(*own, *values) for own, *values in zip(found, known, known[len(found) :], strict=False)]
    rest = program.replace(
        invars=[*program.invars, *results],
        eqns=[equation for equation in program.eqns if all(equation is not own for own, _ in found)],
        debug_info=program.debug_info.with_unknown_names(),
    )

    def changed(entries: jax.Array, changes: list[jax.Array]) -> jax.Array:
        moved = [product.moved(entries, own) for product, own in zip(products, changes, strict=True)]
        return jax.core.eval_jaxpr(rest, closed.consts, array, *moved)[0]

    return Predictors(operands, changed)


def _products(program: Any) -> list[tuple[Any, int]]:
    """Each one's equation, and the side of its operand."""
    kinds, size, found = {program.invars[0]: "entrywise"}, program.invars[0].aval.size, []
    for equation in program.eqns:
        own = [None if isinstance(each, Literal) else kinds.get(each) for each in equation.invars]
        name, seen = equation.primitive.name, set(own) - {None}
        if not seen:
            continue
        if seen == {"predicted"}:
            kind = "predicted"
        elif seen != {"entrywise"}:
            kind = "other"
        elif name == "dot_general" and None in own and not any(equation.params["dimension_numbers"][1]):
            kind = "predicted"
            found.append((equation, own.index("entrywise")))
        else:
            keeps_order = equation.params.get("dimensions") is None or name != "reshape"
            kind = (
                "entrywise" if name in _ENTRYWISE and keeps_order and equation.outvars[0].aval.size == size else "other"
            )
        kinds.update(dict.fromkeys(equation.outvars, kind))
    (result,) = program.outvars
    return found if not isinstance(result, Literal) and kinds.get(result) == "predicted" else []


def _product(equation: Any, side: int, value: jax.Array, matrix: jax.Array) -> _Product:
    summed, shape = equation.params["dimension_numbers"][0], equation.invars[side].aval.shape
    length, front = int(np.prod([shape[axis] for axis in summed[side]])), range(len(summed[side]))
    entries = np.moveaxis(np.arange(np.prod(shape, dtype=int)).reshape(shape), summed[side], front).reshape(length, -1)
    column, output = np.unravel_index(np.argsort(entries, axis=None), entries.shape)
    columns = jnp.moveaxis(matrix, summed[1 - side], front).reshape(length, -1).astype(value.dtype)
    return _Product(value, columns, jnp.asarray(column), jnp.asarray(output), side == 0)
