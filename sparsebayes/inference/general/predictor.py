"""Finding the linear predictors through which an array acts in a JAX program, so that changing one entry is cheap.

If ``f(z) = g(X h(z))`` for an entrywise h, changing entry j changes the predictor by a multiple of one column:

    X h(z') = X h(z) + X[:, j] (h(z'_j) - h(z_j))

So f is evaluated again at the cost of one column of X, without the whole product.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

# JAX's annotations do not give a variable's shape, which is read here, so programs and equations are left untyped.
type Jaxpr = Any
type JaxprEqn = Any

# With constants for their other operands, these keep entry i a function of entry i alone.
_ENTRYWISE = {"add", "sub", "mul", "div", "neg", "exp", "square", "integer_pow", "abs", "convert_element_type"}
_ENTRYWISE |= {"reshape", "squeeze", "expand_dims", "broadcast_in_dim", "copy", "copy_p"}


class _Product(NamedTuple):
    """One matrix product in the program.

    Its result is ``value``, and its operand has an entry for each of the array's.
    """

    value: jax.Array
    columns: jax.Array  # the matrix's columns, one in each row
    column: jax.Array  # the index of the column that each entry multiplies
    output: jax.Array  # each entry's flat index over the operand's other axes
    operand_is_first: bool

    def moved(self, entries: jax.Array, changes: jax.Array) -> jax.Array:
        """Return the product after ``changes`` are added to the operand at the flat positions ``entries``."""
        width = self.value.size // self.columns.shape[1]
        scattered = changes[:, None] * (self.output[entries, None] == jnp.arange(width))
        change = jnp.sum(self.columns[self.column[entries], :, None] * scattered[:, None, :], axis=0)
        return self.value + (change.T if self.operand_is_first else change).reshape(self.value.shape)


class Predictors(NamedTuple):
    """Two functions that together evaluate a function cheaply after a few entries of its argument change.

    ``operands(array)`` returns the flat operand h(array) of each product. ``changed(entries, changes)`` returns the
    function's value after each operand changes by the given amounts at ``entries``.
    """

    operands: Callable[[jax.Array], list[jax.Array]]
    changed: Callable[[jax.Array, list[jax.Array]], jax.Array]


def find_predictors(function: Callable, array: jax.Array) -> Predictors | None:
    """Return the linear predictors of a scalar ``function``, or None if it depends on ``array`` in any other way."""
    closed = jax.make_jaxpr(function)(array)
    if not (found := _products(program := closed.jaxpr)):
        return None

    def run(value: jax.Array, wanted: list) -> list[jax.Array]:
        subprogram = program.replace(outvars=wanted, debug_info=program.debug_info.with_unknown_names())
        return jax.core.eval_jaxpr(subprogram, closed.consts, value)

    def operands(value: jax.Array) -> list[jax.Array]:
        return [each.ravel() for each in run(value, [equation.invars[side] for equation, side in found])]

    results = [equation.outvars[0] for equation, _ in found]
    known = run(array, results + [equation.invars[1 - side] for equation, side in found])
    products = [_product(*match, *values) for match, *values in zip(found, known, known[len(found) :], strict=False)]
    rest = program.replace(
        invars=[*program.invars, *results],
        eqns=[equation for equation in program.eqns if all(equation is not product for product, _ in found)],
        debug_info=program.debug_info.with_unknown_names(),
    )

    def changed(entries: jax.Array, changes: list[jax.Array]) -> jax.Array:
        moved = [product.moved(entries, change) for product, change in zip(products, changes, strict=True)]
        return jax.core.eval_jaxpr(rest, closed.consts, array, *moved)[0]

    return Predictors(operands, changed)


def _products(program: Jaxpr) -> list[tuple[JaxprEqn, int]]:
    """Return each matrix product's equation and its operand's side, 0 or 1, if the result depends only on these."""
    kinds, size, found = {program.invars[0]: "entrywise"}, program.invars[0].aval.size, []
    for equation in program.eqns:
        operand_kinds = [None if isinstance(each, Literal) else kinds.get(each) for each in equation.invars]
        name, seen = equation.primitive.name, set(operand_kinds) - {None}
        if not seen:
            continue
        if seen == {"predicted"}:
            kind = "predicted"
        elif seen != {"entrywise"}:
            kind = "other"
        elif name == "dot_general" and None in operand_kinds and not any(equation.params["dimension_numbers"][1]):
            kind = "predicted"
            found.append((equation, operand_kinds.index("entrywise")))
        else:
            keeps_order = equation.params.get("dimensions") is None or name != "reshape"
            kind = (
                "entrywise" if name in _ENTRYWISE and keeps_order and equation.outvars[0].aval.size == size else "other"
            )
        kinds.update(dict.fromkeys(equation.outvars, kind))
    (result,) = program.outvars
    return found if not isinstance(result, Literal) and kinds.get(result) == "predicted" else []


def _product(equation: JaxprEqn, side: int, value: jax.Array, matrix: jax.Array) -> _Product:
    """Work out which column of ``matrix`` each entry of the operand multiplies."""
    summed, shape = equation.params["dimension_numbers"][0], equation.invars[side].aval.shape
    length, front = int(np.prod([shape[axis] for axis in summed[side]])), range(len(summed[side]))
    entries = np.moveaxis(np.arange(np.prod(shape, dtype=int)).reshape(shape), summed[side], front).reshape(length, -1)
    column, output = np.unravel_index(np.argsort(entries, axis=None), entries.shape)
    columns = jnp.moveaxis(matrix, summed[1 - side], front).reshape(length, -1).astype(value.dtype)
    return _Product(value, columns, jnp.asarray(column), jnp.asarray(output), side == 0)
