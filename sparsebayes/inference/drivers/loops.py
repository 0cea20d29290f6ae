"""How scalar loops are compiled, and the few that several families use.

A new user waits while Numba compiles. So only what Python calls gets a wrapper and a cache, and plain loops stand in
for NumPy's expressions and slice assignments, which compile far more slowly.
"""

from typing import Any

import numba
from numba.extending import register_jitable

_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}

compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)
inner = register_jitable(**_OPTIONS)  # for what only compiled code calls
inlined = register_jitable(forceinline=True, **_OPTIONS)


@inner
def dot(first: Any, second: Any, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@inner
def add_to(values: Any, amount: float, other: Any) -> None:
    for i in range(len(other)):
        values[i] += amount * other[i]
