"""The driver for deterministic fits: the loop, acceleration, convergence and progress."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...posterior.diagnostics import iteration_checks
from ...posterior.draws import Kind
from ...posterior.result import Convergence
from .progress import progress_bar

MOVE_EVERY = 10
_DRAG = 1.5  # steps, after which momentum carries on half of the last
RISE_WINDOW = 6  # iterations; one alone can be flat between two extrapolations


class Control(NamedTuple):
    max_iter: int = 1000
    tol: float = 1e-5
    progress: bool = False
    objective_scale: float | None = None  # if given, ``tol`` is for the objective's rise divided by this


class Info(NamedTuple):
    objective: float
    change: float  # of identified quantities, free of units; compared with ``tol``


class Run[State](NamedTuple):
    state: State
    trace: list[float]  # the objective after each iteration
    change: float
    converged: bool

    @property
    def objective(self) -> float:
        return self.trace[-1]

    def convergence(self, control: Control, kind: Kind = "variational", shift: float = 0.0) -> Convergence:
        """``shift`` takes the objective from the fit's units to the user's."""
        checks = iteration_checks(len(self.trace), control.max_iter, self.converged)
        return Convergence(kind=kind, n_iter=len(self.trace), checks=checks, trace=np.array(self.trace) + shift)


type Step[State] = Callable[[State], tuple[State, Info]]


def ascend[State](
    step: Step[State],
    state: State,
    control: Control,
    *,
    extrapolate: str | None = None,
    momentum: Callable[[State, State, float], State] | None = None,
    move: Callable[[State], State | None] | None = None,
    trace: list[float] | None = None,
) -> Run[State]:
    """Repeat ``step`` until its change is under ``control.tol``.

    ``extrapolate`` names an unconstrained field of the state to accelerate by SQUAREM (Varadhan and
    Roland 2008). Or ``coast(before, state, share)`` goes on by a share of the last step, as momentum that grows
    until it overshoots (O'Donoghue and Candès 2015). ``move`` proposes a jump that steps cannot make, such as
    deleting a component. Each is kept only where it raises the objective. ``trace`` continues an earlier run.
    """
    trace = list(trace or [])
    recent = [state]
    reach = 4.0
    change = np.inf
    before, streak = state, 0
    with progress_bar("Fitting", control.progress) as bar:
        while len(trace) < control.max_iter and not change < control.tol:
            new, info = step(momentum(before, state, streak / (streak + _DRAG)) if momentum and streak > 1 else state)
            if momentum and streak > 1 and not info.objective >= trace[-1]:
                (new, info), streak = step(state), 0
            before, state, streak = state, new, streak + 1
            if not np.isfinite(info.objective):
                raise FloatingPointError(f"The objective became {info.objective} at iteration {len(trace) + 1}.")
            if control.objective_scale:
                rise = info.objective - trace[-RISE_WINDOW] if len(trace) >= RISE_WINDOW else np.inf
                info = info._replace(change=abs(rise) / control.objective_scale)
            recent.append(state)
            if extrapolate and len(recent) == 3 and not info.change < control.tol:
                jumped, jumped_info = step(_extrapolated(recent, extrapolate, reach))
                if jumped_info.objective >= info.objective:
                    state, info, reach = jumped, info._replace(objective=jumped_info.objective), reach * 2
                else:
                    reach = max(2.0, min(reach, _step_length(recent, extrapolate)) / 4)
            if move and (info.change < control.tol or (len(trace) + 1) % MOVE_EVERY == 0):
                while (proposal := move(state)) is not None:
                    moved, moved_info = step(proposal)
                    if not moved_info.objective > info.objective:
                        break
                    state, info, recent, streak = moved, Info(moved_info.objective, np.inf), [moved], 0
            if len(recent) == 3:
                recent = [state]
            trace.append(info.objective)
            change = info.change
            bar.update()
    return Run(state, trace, change, bool(change < control.tol))


def _differences(states: list[Any], field: str) -> tuple[np.ndarray, np.ndarray]:
    first, second, third = (getattr(state, field) for state in states)
    return second - first, third - 2 * second + first


def _step_length(states: list[Any], field: str) -> float:
    velocity, curvature = _differences(states, field)
    return max(1.0, float(np.linalg.norm(velocity) / max(np.linalg.norm(curvature), 1e-150)))


def _extrapolated(states: list[Any], field: str, reach: float) -> Any:
    velocity, curvature = _differences(states, field)
    length = min(_step_length(states, field), reach)
    value = getattr(states[0], field) + 2 * length * velocity + length**2 * curvature
    return states[-1]._replace(**{field: value})
