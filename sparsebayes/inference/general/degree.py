"""Reading from a JAX program whether it is a polynomial, and of what degree."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Literal

_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "copy", "copy_p", "concatenate", "stack", "pad", "rev"),
    *("broadcast_in_dim", "reshape", "squeeze", "expand_dims", "transpose", "slice", "split", "unstack", "tile"),
}
_PRODUCTS = {"mul", "dot_general", "conv_general_dilated", "bcoo_dot_general"}
# Linear in the operands at these positions, provided that the others are constant.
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


def polynomial_degree(function: Callable, argument: Any) -> float:
    """An upper bound on the degree of ``function``'s outputs in ``argument``; infinite if unknown."""
    program = jax.make_jaxpr(function)(argument).jaxpr
    return max(_degrees(program, [1.0] * len(program.invars)), default=0.0)


def _degrees(program: Any, inputs: list[float]) -> list[float]:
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
