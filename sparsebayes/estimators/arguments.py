"""Checks of estimators' arguments, made at ``fit`` as scikit-learn requires."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_count(name: str, value: Any, least: int = 1, alternative: str = "") -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}{alternative}, not {value!r}.")


def check_positive(name: str, value: Any, *, below: float = math.inf, optional: bool = False) -> None:
    if value is None and optional:
        return
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < below:
        limit = f" and under {below:g}" if below < math.inf else ""
        raise InputError(f"{name} must be a number over 0{limit}{', or None' * optional}, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def check_ladder(name: str, value: Any) -> np.ndarray:
    """One positive number or an increasing sequence of them, as an array."""
    try:
        ladder = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        ladder = np.empty(0)
    if ladder.ndim != 1 or not ladder.size or not np.all(np.isfinite(ladder) & (np.diff(ladder, prepend=0) > 0)):
        raise InputError(f"{name} must be 'auto' or an increasing sequence of positive numbers, not {value!r}.")
    return ladder


def make_rng(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state must be None, a whole number from 0 up, or a NumPy generator, not {random_state!r}."
        ) from None
