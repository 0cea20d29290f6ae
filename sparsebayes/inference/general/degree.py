"""Bounding the polynomial degree of a JAX function by reading its program.

Constants have degree 0 and the argument has degree 1. Degrees then propagate through the primitives:

    deg(a + b) = max(deg a, deg b),    deg(a b) = deg a + deg b,    deg(aⁿ) = n deg a

Any other primitive with an operand that is not constant has infinite degree.
"""

import math
from collections.abc import Callable

import jax
from jax.extend.core import Jaxpr, Literal

from ..drivers.compiled import PyTree

_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "copy", "copy_p", "concatenate", "stack", "pad", "rev"),
    *("broadcast_in_dim", "reshape", "squeeze", "expand_dims", "transpose", "slice", "split", "unstack", "tile"),
}
_PRODUCTS = {"mul", "dot_general", "conv_general_dilated", "bcoo_dot_general"}
# These primitives are linear in the operands at the given positions, provided that the others are constant.
_LINEAR_IN = {
    "div": slice(0, 1),
    "gather": slice(0, 1),
    "dynamic_slice": slice(0, 1),
    "dynamic_update_slice": slice(0, 2),
    "scatter": slice(0, 3, 2),
    "scatter-add": slice(0, 3, 2),
    "select_n": slice(1, None),
    "triangular_solve": slice(1, 2),
}
_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr", "closed_call": "call_jaxpr"}


def polynomial_degree(function: Callable, argument: PyTree) -> float:
    """Return an upper bound on the degree of ``function``'s outputs in ``argument``, or infinity if none is known."""
    program = jax.make_jaxpr(function)(argument).jaxpr
    return max(_degrees(program, [1.0] * len(program.invars)), default=0.0)


def _degrees(program: Jaxpr, inputs: list[float]) -> list[float]:
    """Return the degree of each output of a program, given the degree of each input."""
    known = dict(zip(program.invars, inputs, strict=True))

    def read(variables: list) -> list[float]:
        return [0.0 if isinstance(variable, Literal) else known.get(variable, 0.0) for variable in variables]

    for equation in program.eqns:
        operands, name = read(equation.invars), equation.primitive.name
        if any(operands) and name in _CALLS:
            results = _degrees(equation.params[_CALLS[name]].jaxpr, operands)
        else:
            results = [_degree(name, operands, equation.params)] * len(equation.outvars)
        known.update(zip(equation.outvars, results, strict=True))
    return read(program.outvars)


def _degree(name: str, operands: list[float], params: dict) -> float:
    """Return the degree of the result of the primitive ``name``, given the degree of each operand."""
    if not any(operands):
        return 0.0
    if name in _LINEAR or (name == "convert_element_type" and params["new_dtype"].kind == "f"):
        return max(operands)
    if name in _PRODUCTS:
        return sum(operands)
    if name == "square" or (name == "integer_pow" and params["y"] > 0):
        return operands[0] * params.get("y", 2)
    if name in _LINEAR_IN:
        others = list(operands)
        del others[_LINEAR_IN[name]]
        return math.inf if any(others) else max(operands)
    return math.inf
