from typing import NamedTuple

import numpy as np
import pytest

from sparsebayes.inference.drivers.ascent import Control, Info, ascend


class Point(NamedTuple):
    x: np.ndarray


def creep(state):
    x = state.x * np.array([0.999, 0.9])
    return Point(x), Info(-x @ x, np.abs(x - state.x).max())


def test_extrapolation_converges_where_plain_steps_do_not():
    start, control = Point(np.ones(2)), Control(max_iter=300, tol=1e-8)
    assert not ascend(creep, start, control).converged
    run = ascend(creep, start, control, extrapolate="x")
    assert run.converged
    assert np.abs(run.state.x).max() < 1e-4
    assert np.all(np.diff(run.trace) >= 0)


def test_a_move_is_kept_only_if_it_raises_the_objective():
    start, control = Point(np.ones(2)), Control(max_iter=20)
    plain = ascend(creep, start, control)
    assert ascend(creep, start, control, move=lambda state: Point(state.x + 1)).trace == plain.trace
    assert ascend(creep, start, control, move=lambda state: Point(0 * state.x)).objective == 0


def test_nan_is_an_error():
    with pytest.raises(FloatingPointError, match="iteration 1"):
        ascend(lambda state: (state, Info(np.nan, 0.0)), None, Control())
