"""Coordinate ascent to a mode of the Spike-and-Slab LASSO (Ročková and George 2018), for columns of squared norm n."""

from typing import Any, NamedTuple

import numba
import numpy as np

from .design import Design

HISTORY = 6  # sweeps that one extrapolation combines


class Penalty(NamedTuple):
    spike: float
    slab: float
    rate: float  # of inclusion
    noise_variance: float


class Workspace(NamedTuple):
    """What a path carries from rung to rung. The sweeps change it in place."""

    coef: np.ndarray
    raw: np.ndarray  # the residual, before the basis is projected out
    overlap: np.ndarray  # of that with the basis
    checked: np.ndarray  # the residual at the last full sweep
    ceiling: np.ndarray  # on each idle column's product with that residual


def new_workspace(design: Design, coef: np.ndarray) -> Workspace:
    residual = design.residual(coef)
    return Workspace(
        coef.copy(), residual, np.zeros(design.columns.basis.shape[1]), residual.copy(), np.full(len(coef), np.inf)
    )


def residual_of(work: Workspace, design: Design) -> np.ndarray:
    return work.raw - design.columns.basis @ work.overlap


def climb(
    work: Workspace,
    design: Design,
    penalty: Penalty,
    adaptive: bool,
    max_iter: int,
    tol: float,
    weights: np.ndarray | None = None,
) -> tuple[int, bool, float]:
    """Sweep to a mode. Returns the sweeps used, whether they settled, and the inclusion rate.

    With ``weights`` it solves that weighted lasso instead, which is EM's M-step.
    """
    settings = (*map(float, penalty), bool(adaptive), int(max_iter), float(tol))
    arguments: Any = (*work, *design.columns, *settings, np.empty(0) if weights is None else weights)
    return _climb(*arguments)


@numba.njit(cache=True, nogil=True)
def slab_probability(coef: Any, spike: float, slab: float, rate: Any) -> Any:
    return 1 / (1 + (1 - rate) / rate * spike / slab * np.exp(-np.abs(coef) * (spike - slab)))


@numba.njit(cache=True, nogil=True)
def threshold(n: int, spike: float, slab: float, rate: float, noise_variance: float) -> float:
    """Δ: a column whose product with its partial residual is within this gets a zero."""
    at_zero = slab_probability(0.0, spike, slab, rate)
    shrinkage = spike + (slab - spike) * at_zero
    if (shrinkage - slab) ** 2 + 2 * n / noise_variance * np.log(at_zero) > 0:
        return np.sqrt(-2 * n * noise_variance * np.log(at_zero)) + noise_variance * slab
    return noise_variance * shrinkage


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _product(j: Any, raw: Any, overlap: Any, values: Any, starts: Any, rows: Any, overlaps: Any) -> float:
    column, total = values[starts[j] : starts[j + 1]], 0.0
    if rows is None:
        for i in range(len(column)):
            total += column[i] * raw[i]
    else:
        for i in range(len(column)):
            total += column[i] * raw[rows[starts[j] + i]]
        for k in range(len(overlap)):
            total -= overlaps[j, k] * overlap[k]
    return total


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _subtract(
    j: Any, amount: float, raw: Any, overlap: Any, values: Any, starts: Any, rows: Any, overlaps: Any
) -> None:
    column = values[starts[j] : starts[j + 1]]
    if rows is None:
        for i in range(len(column)):
            raw[i] -= amount * column[i]
    else:
        for i in range(len(column)):
            raw[rows[starts[j] + i]] -= amount * column[i]
        for k in range(len(overlap)):
            overlap[k] -= amount * overlaps[j, k]


@numba.njit(cache=True, nogil=True)
def _extrapolate(past: Any, active: Any, costs: Any, coef: Any, raw: Any, overlap: Any) -> None:
    """Anderson acceleration (Bertrand and Massias 2021). Rows of ``past`` are the active coef, raw and overlap.

    The penalty is concave, so a jump that lowers its tangent, with slopes ``costs``, lowers it too.
    """
    size, end = len(active), len(active) + len(raw)
    steps = past[1:, :size] - past[:-1, :size]
    gram = steps @ steps.T
    shares = np.linalg.solve(gram + (1e-12 * np.trace(gram) + 1e-300) * np.eye(len(gram)), np.ones(len(gram)))
    jump = (shares / shares.sum()) @ (past[1:] - past[-1])
    new, rise = past[-1] + jump, jump * (2 * past[-1] + jump) / 2
    if rise[size:end].sum() - rise[end:].sum() + costs @ (np.abs(new[:size]) - np.abs(past[-1, :size])) < 0:
        coef[active], raw[:], overlap[:] = new[:size], new[size:end], new[end:]


@numba.njit(cache=True, nogil=True)
def _climb(
    coef: Any, raw: Any, overlap: Any, checked: Any, ceiling: Any,
    values: Any, starts: Any, rows: Any, basis: Any, overlaps: Any,
    spike: float, slab: float, rate: float, noise_variance: float,
    adaptive: bool, max_iter: int, tol: float, weights: Any,
) -> tuple[int, bool, float]:  # fmt: skip
    """Sweep the non-zero coefficients until they settle, then all, until that changes nothing."""
    n, p, everything = len(raw), len(coef), np.arange(len(coef))
    active, count, full = np.flatnonzero(coef), int(np.count_nonzero(coef)), False
    past, n_past = np.empty((HISTORY, len(active) + n + len(overlap))), 0
    for sweep in range(1, max_iter + 1):
        if full:
            # No product can have grown by more than the residual has moved, so most columns need no look.
            moved = 0.0
            for i in range(n):
                residual = raw[i]
                for k in range(len(overlap)):
                    residual -= basis[i, k] * overlap[k]
                moved, checked[i] = moved + (residual - checked[i]) ** 2, residual
            ceiling += np.sqrt(n * moved)
        change, drift, stale, cut, entry = 0.0, 0.0, True, 0.0, 0.0
        for j in everything if full else active:
            if stale:
                rate = (1 + count) / (1 + 2 * p) if adaptive else rate
                cut, stale = threshold(n, spike, slab, rate, noise_variance), False
                entry = max(cut, noise_variance * (spike + (slab - spike) * slab_probability(0.0, spike, slab, rate)))
            if len(weights):
                cut = entry = noise_variance * weights[j]
            if coef[j] == 0 and (not full or ceiling[j] + drift <= entry):
                continue
            z, new = _product(j, raw, overlap, values, starts, rows, overlaps) + n * coef[j], 0.0
            ceiling[j] = abs(z) + drift if coef[j] == 0 else np.inf
            if abs(z) > cut:
                shrinkage = (
                    weights[j]
                    if len(weights)
                    else spike + (slab - spike) * slab_probability(coef[j], spike, slab, rate)
                )
                new = np.sign(z) * max(abs(z) - noise_variance * shrinkage, 0.0) / n
            if new != coef[j]:
                _subtract(j, new - coef[j], raw, overlap, values, starts, rows, overlaps)
                stale = (new == 0) != (coef[j] == 0)
                count += (new != 0) - (coef[j] != 0)
                change, drift = max(change, abs(new - coef[j])), drift + n * abs(new - coef[j])
                coef[j], ceiling[j] = new, np.inf
        if full and change <= tol:
            return sweep, True, rate
        if not full and change > tol:
            past[n_past, : len(active)] = coef[active]
            past[n_past, -len(raw) - len(overlap) :] = np.concatenate((raw, overlap))
            n_past += 1
        if n_past == HISTORY:
            shrinkages = (
                weights[active]
                if len(weights)
                else spike + (slab - spike) * slab_probability(coef[active], spike, slab, rate)
            )
            _extrapolate(past, active, noise_variance * shrinkages, coef, raw, overlap)
        if full or n_past == HISTORY:
            active, n_past = np.flatnonzero(coef), 0
            count, past = len(active), np.empty((HISTORY, len(active) + n + len(overlap)))
        full = change <= tol
    return max_iter, False, rate
