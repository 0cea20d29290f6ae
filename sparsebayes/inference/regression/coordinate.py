"""Coordinate ascent to a mode of the Spike-and-Slab LASSO (Ročková and George 2018), for columns of squared norm n."""

from typing import Any, NamedTuple

import numpy as np

from ..drivers.loops import add_to, compiled, dot, inlined, inner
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


@inner
def slab_probability(coef: Any, spike: float, slab: float, rate: Any) -> Any:
    return 1 / (1 + (1 - rate) / rate * spike / slab * np.exp(-np.abs(coef) * (spike - slab)))


@inner
def _shrinkage(coef: float, spike: float, slab: float, rate: float) -> float:
    return spike + (slab - spike) * slab_probability(coef, spike, slab, rate)


@inner
def threshold(n: int, spike: float, slab: float, rate: float, noise_variance: float) -> float:
    """Δ: a column whose product with its partial residual is within this gets a zero."""
    at_zero = slab_probability(0.0, spike, slab, rate)
    shrinkage = spike + (slab - spike) * at_zero
    if (shrinkage - slab) ** 2 + 2 * n / noise_variance * np.log(at_zero) > 0:
        return np.sqrt(-2 * n * noise_variance * np.log(at_zero)) + noise_variance * slab
    return noise_variance * shrinkage


@inlined
def _product(j: Any, raw: Any, overlap: Any, values: Any, starts: Any, rows: Any, overlaps: Any) -> float:
    start, total = np.uint64(starts[j]), 0.0  # unsigned, so that no index is checked for counting from the end
    for i in range(np.uint64(starts[j + 1]) - start):
        total += values[start + i] * raw[i if rows is None else np.uint64(rows[start + i])]
    for k in range(len(overlap)):
        total -= overlaps[j, k] * overlap[k]
    return total


@inlined
def _subtract(
    j: Any, amount: float, raw: Any, overlap: Any, values: Any, starts: Any, rows: Any, overlaps: Any
) -> None:
    start = np.uint64(starts[j])
    for i in range(np.uint64(starts[j + 1]) - start):
        raw[i if rows is None else np.uint64(rows[start + i])] -= amount * values[start + i]
    for k in range(len(overlap)):
        overlap[k] -= amount * overlaps[j, k]


@inner
def _anderson_shares(past: Any, size: int) -> np.ndarray:
    """Summing to one: the mixture of the last steps that is shortest, by elimination on their Gram matrix."""
    count, trace = HISTORY - 1, 0.0
    gram, shares = np.empty((count, count)), np.empty(count)
    for a in range(count):
        for b in range(a + 1):
            total = 0.0
            for i in range(size):
                total += (past[a + 1, i] - past[a, i]) * (past[b + 1, i] - past[b, i])
            gram[a, b] = gram[b, a] = total
        trace, shares[a] = trace + gram[a, a], 1.0
    for a in range(count):
        gram[a, a] += 1e-12 * trace + 1e-300
        for b in range(count):
            if b != a:
                ratio = gram[b, a] / gram[a, a]
                add_to(gram[b], -ratio, gram[a])
                shares[b] -= ratio * shares[a]
    total = 0.0
    for a in range(count):
        shares[a] /= gram[a, a]
        total += shares[a]
    for a in range(count):
        shares[a] /= total
    return shares


@inner
def _extrapolate(past: Any, active: Any, size: int, costs: Any, coef: Any, raw: Any, overlap: Any) -> None:
    """Anderson acceleration (Bertrand and Massias 2021). Rows of ``past`` are the active coef, raw and overlap.

    The penalty is concave, so a jump that lowers its tangent, with slopes ``costs``, lowers it too.
    """
    shares, last, jump, end = _anderson_shares(past, size), past[HISTORY - 1], past[0], size + len(raw)
    rise = 0.0
    for i in range(len(last)):
        jump[i] = 0.0
        for a in range(HISTORY - 2):
            jump[i] += shares[a] * (past[a + 1, i] - last[i])
        if i < size:
            rise += costs[i] * (abs(last[i] + jump[i]) - abs(last[i]))
        else:
            rise += jump[i] * (last[i] + jump[i] / 2) * (1 if i < end else -1)
    if rise < 0:
        for i in range(size):
            coef[active[i]] += jump[i]
        add_to(raw, 1.0, jump[size:end])
        add_to(overlap, 1.0, jump[end:])


@inner
def _list_non_zero(coef: Any, active: Any) -> int:
    size = 0
    for j in range(len(coef)):
        active[size] = j
        size += coef[j] != 0
    return size


@inner
def _raise_ceilings(raw: Any, overlap: Any, basis: Any, checked: Any, ceiling: Any) -> None:
    """No product can have grown by more than the residual has moved, so most columns need no look."""
    moved = 0.0
    for i in range(len(raw)):
        residual = raw[i] - dot(basis[i], overlap, len(overlap))
        moved, checked[i] = moved + (residual - checked[i]) ** 2, residual
    for j in range(len(ceiling)):
        ceiling[j] += np.sqrt(len(raw) * moved)


@compiled
def _climb(
    coef: Any, raw: Any, overlap: Any, checked: Any, ceiling: Any,
    values: Any, starts: Any, rows: Any, basis: Any, overlaps: Any,
    spike: float, slab: float, rate: float, noise_variance: float,
    adaptive: bool, max_iter: int, tol: float, weights: Any,
) -> tuple[int, bool, float]:  # fmt: skip
    """Sweep the non-zero coefficients until they settle, then all, until that changes nothing."""
    n, p, active, costs = len(raw), len(coef), np.empty(len(coef), np.int64), np.empty(len(coef))
    size = count = _list_non_zero(coef, active)
    past, n_past, full = np.empty((HISTORY, size + n + len(overlap))), 0, False
    for sweep in range(1, max_iter + 1):
        if full:
            _raise_ceilings(raw, overlap, basis, checked, ceiling)
        change, drift, stale, cut, entry = 0.0, 0.0, True, 0.0, 0.0
        for at in range(p if full else size):
            j = at if full else active[at]
            if stale:
                rate = (1 + count) / (1 + 2 * p) if adaptive else rate
                cut, stale = threshold(n, spike, slab, rate, noise_variance), False
                entry = max(cut, noise_variance * _shrinkage(0.0, spike, slab, rate))
            if len(weights):
                cut = entry = noise_variance * weights[j]
            if coef[j] == 0 and (not full or ceiling[j] + drift <= entry):
                continue
            z, new = _product(j, raw, overlap, values, starts, rows, overlaps) + n * coef[j], 0.0
            ceiling[j] = abs(z) + drift if coef[j] == 0 else np.inf
            if abs(z) > cut:
                shrinkage = weights[j] if len(weights) else _shrinkage(coef[j], spike, slab, rate)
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
            for i in range(size):
                past[n_past, i] = coef[active[i]]
            for i in range(n):
                past[n_past, size + i] = raw[i]
            for k in range(len(overlap)):
                past[n_past, size + n + k] = overlap[k]
            n_past += 1
        if n_past == HISTORY:
            for i in range(size):
                j = active[i]
                costs[i] = noise_variance * (weights[j] if len(weights) else _shrinkage(coef[j], spike, slab, rate))
            _extrapolate(past, active, size, costs, coef, raw, overlap)
        if full or n_past == HISTORY:
            size = count = _list_non_zero(coef, active)
            past, n_past = np.empty((HISTORY, size + n + len(overlap))), 0
        full = change <= tol
    return max_iter, False, rate
