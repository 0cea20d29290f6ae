"""Coordinate ascent to a mode of the Spike-and-Slab LASSO (Ročková and George 2018), for columns of squared norm n.

With z_j the inner product of column j and its partial residual, each update is

    β_j = sign(z_j) (|z_j| − σ² λ*(β_j))₊ / n   if |z_j| > Δ, and 0 otherwise,

where λ*(β) = λ1 p*(β) + λ0 (1 − p*(β)), and p*(β) is the conditional probability of the slab. A learnt θ with a
Beta(1, b) prior is replaced by (1 + q) / (1 + b + p), for q non-zero coefficients among p.
"""

from typing import NamedTuple

import numpy as np

from ..drivers.loops import add_to, compiled, dot, inlined, inner
from .design import Design

HISTORY = 6  # sweeps that one extrapolation combines


class Penalty(NamedTuple):
    """The values of λ0, λ1, θ and σ² at which a mode is sought."""

    spike: float
    slab: float
    inclusion_rate: float
    noise_variance: float


class Workspace(NamedTuple):
    """The state that a path carries from one spike to the next. The sweeps change it in place."""

    coef: np.ndarray
    unprojected: np.ndarray  # the residual, before the basis is projected out
    overlap: np.ndarray  # the coordinates of that residual in the basis
    screened_residual: np.ndarray  # the residual at the last full sweep
    bound: np.ndarray  # for each zero coefficient, an upper bound on |z_j| at that residual


def new_workspace(design: Design, coef: np.ndarray) -> Workspace:
    """Return a workspace that starts at ``coef``."""
    residual = design.residual(coef)
    return Workspace(
        coef.copy(),
        residual,
        np.zeros(design.columns.basis.shape[1]),
        residual.copy(),
        np.full(len(coef), np.inf),
    )


def residual_of(work: Workspace, design: Design) -> np.ndarray:
    """Return the (n,) residual, with the unpenalised columns projected out."""
    return work.unprojected - design.columns.basis @ work.overlap


def coordinate_ascent(
    work: Workspace,
    design: Design,
    penalty: Penalty,
    rate_total: float | None,
    max_iter: int,
    tol: float,
    weights: np.ndarray | None = None,
) -> tuple[int, bool, float]:
    """Sweep to a mode, and return the number of sweeps, whether they converged, and θ.

    ``rate_total`` is 1 + b + p, or ``None`` to hold θ fixed. With ``weights`` the sweeps solve that weighted lasso
    instead, which is EM's M-step.
    """
    settings = (*map(float, penalty), float(rate_total or 0.0), int(max_iter), float(tol))
    arguments: tuple = (*work, *design.columns, *settings, np.empty(0) if weights is None else weights)
    return _coordinate_ascent(*arguments)


@inner
def slab_probability[Values: (float, np.ndarray)](
    coef: Values, spike: float, slab: float, inclusion_rate: float | np.ndarray
) -> Values:
    """Return p*(β), the probability that each coefficient came from the slab."""
    return 1 / (1 + (1 - inclusion_rate) / inclusion_rate * spike / slab * np.exp(-np.abs(coef) * (spike - slab)))


@inner
def _shrinkage(coef: float, spike: float, slab: float, inclusion_rate: float) -> float:
    """Return λ*(β), the slope of the penalty."""
    return spike + (slab - spike) * slab_probability(coef, spike, slab, inclusion_rate)


@inner
def threshold(n: int, spike: float, slab: float, inclusion_rate: float, noise_variance: float) -> float:
    """Return Δ. A column with |z_j| at most Δ gets a coefficient of zero."""
    at_zero = slab_probability(0.0, spike, slab, inclusion_rate)
    shrinkage = spike + (slab - spike) * at_zero
    if (shrinkage - slab) ** 2 + 2 * n / noise_variance * np.log(at_zero) > 0:
        return np.sqrt(-2 * n * noise_variance * np.log(at_zero)) + noise_variance * slab
    return noise_variance * shrinkage


@inlined
def _inner_product(
    j: int,
    unprojected: np.ndarray,
    overlap: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray | None,
    overlaps: np.ndarray,
) -> float:
    """Return the inner product of column j and the residual."""
    # The indices are unsigned, so that none is checked for counting from the end.
    start, total = np.uint64(starts[j]), 0.0
    for i in range(np.uint64(starts[j + 1]) - start):
        total += values[start + i] * unprojected[i if rows is None else np.uint64(rows[start + i])]
    for k in range(len(overlap)):
        total -= overlaps[j, k] * overlap[k]
    return total


@inlined
def _subtract_column(
    j: int,
    amount: float,
    unprojected: np.ndarray,
    overlap: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray | None,
    overlaps: np.ndarray,
) -> None:
    """Subtract ``amount`` times column j from the residual."""
    start = np.uint64(starts[j])
    for i in range(np.uint64(starts[j + 1]) - start):
        unprojected[i if rows is None else np.uint64(rows[start + i])] -= amount * values[start + i]
    for k in range(len(overlap)):
        overlap[k] -= amount * overlaps[j, k]


@inner
def _anderson_weights(history: np.ndarray, size: int) -> np.ndarray:
    """Return the weights, summing to one, of the shortest combination of the last steps, by Gaussian elimination."""
    count, trace = HISTORY - 1, 0.0
    gram, mixing = np.empty((count, count)), np.empty(count)
    for a in range(count):
        for b in range(a + 1):
            total = 0.0
            for i in range(size):
                total += (history[a + 1, i] - history[a, i]) * (history[b + 1, i] - history[b, i])
            gram[a, b] = gram[b, a] = total
        trace, mixing[a] = trace + gram[a, a], 1.0
    for a in range(count):
        gram[a, a] += 1e-12 * trace + 1e-300
        for b in range(count):
            if b != a:
                ratio = gram[b, a] / gram[a, a]
                add_to(gram[b], -ratio, gram[a])
                mixing[b] -= ratio * mixing[a]
    total = 0.0
    for a in range(count):
        mixing[a] /= gram[a, a]
        total += mixing[a]
    for a in range(count):
        mixing[a] /= total
    return mixing


@inner
def _extrapolate(
    history: np.ndarray,
    active: np.ndarray,
    size: int,
    slopes: np.ndarray,
    coef: np.ndarray,
    unprojected: np.ndarray,
    overlap: np.ndarray,
) -> None:
    """Apply Anderson acceleration (Bertrand and Massias 2021) in place, if it lowers the penalised loss.

    A row of ``history`` has the active coefficients, ``unprojected`` and ``overlap``. The penalty is concave, so a
    jump that lowers its tangent, which has these ``slopes``, lowers it too.
    """
    mixing = _anderson_weights(history, size)
    last, jump, end = history[HISTORY - 1], history[0], size + len(unprojected)
    objective_change = 0.0
    for i in range(len(last)):
        jump[i] = 0.0
        for a in range(HISTORY - 2):
            jump[i] += mixing[a] * (history[a + 1, i] - last[i])
        if i < size:
            objective_change += slopes[i] * (abs(last[i] + jump[i]) - abs(last[i]))
        else:
            objective_change += jump[i] * (last[i] + jump[i] / 2) * (1 if i < end else -1)
    if objective_change < 0:
        for i in range(size):
            coef[active[i]] += jump[i]
        add_to(unprojected, 1.0, jump[size:end])
        add_to(overlap, 1.0, jump[end:])


@inner
def _list_non_zero(coef: np.ndarray, active: np.ndarray) -> int:
    """Write the positions of the non-zero coefficients at the start of ``active``, and return their number."""
    size = 0
    for j in range(len(coef)):
        active[size] = j
        size += coef[j] != 0
    return size


@inner
def _update_bounds(
    unprojected: np.ndarray, overlap: np.ndarray, basis: np.ndarray, screened_residual: np.ndarray, bound: np.ndarray
) -> None:
    """Raise each bound on |z_j| by the Cauchy-Schwarz limit on its change, so that most columns can be skipped."""
    moved = 0.0
    for i in range(len(unprojected)):
        residual = unprojected[i] - dot(basis[i], overlap, len(overlap))
        moved, screened_residual[i] = moved + (residual - screened_residual[i]) ** 2, residual
    for j in range(len(bound)):
        bound[j] += np.sqrt(len(unprojected) * moved)


@compiled
def _coordinate_ascent(
    coef: np.ndarray, unprojected: np.ndarray, overlap: np.ndarray, screened_residual: np.ndarray, bound: np.ndarray,
    values: np.ndarray, starts: np.ndarray, rows: np.ndarray | None, basis: np.ndarray, overlaps: np.ndarray,
    spike: float, slab: float, inclusion_rate: float, noise_variance: float,
    rate_total: float, max_iter: int, tol: float, weights: np.ndarray,
) -> tuple[int, bool, float]:  # fmt: skip
    """Sweep the non-zero coefficients until they converge, and then all, until a full sweep changes nothing."""
    n, p, active, slopes = len(unprojected), len(coef), np.empty(len(coef), np.int64), np.empty(len(coef))
    size = count = _list_non_zero(coef, active)
    history, n_history, is_full_sweep = np.empty((HISTORY, size + n + len(overlap))), 0, False
    for sweep in range(1, max_iter + 1):
        if is_full_sweep:
            _update_bounds(unprojected, overlap, basis, screened_residual, bound)
        change, drift, is_stale, cutoff, entry_cutoff = 0.0, 0.0, True, 0.0, 0.0
        for at in range(p if is_full_sweep else size):
            j = at if is_full_sweep else active[at]
            if is_stale:
                inclusion_rate = (1 + count) / rate_total if rate_total else inclusion_rate
                cutoff, is_stale = threshold(n, spike, slab, inclusion_rate, noise_variance), False
                entry_cutoff = max(cutoff, noise_variance * _shrinkage(0.0, spike, slab, inclusion_rate))
            if len(weights):
                cutoff = entry_cutoff = noise_variance * weights[j]
            if coef[j] == 0 and (not is_full_sweep or bound[j] + drift <= entry_cutoff):
                continue
            z, new = _inner_product(j, unprojected, overlap, values, starts, rows, overlaps) + n * coef[j], 0.0
            bound[j] = abs(z) + drift if coef[j] == 0 else np.inf
            if abs(z) > cutoff:
                shrinkage = weights[j] if len(weights) else _shrinkage(coef[j], spike, slab, inclusion_rate)
                new = np.sign(z) * max(abs(z) - noise_variance * shrinkage, 0.0) / n
            if new != coef[j]:
                _subtract_column(j, new - coef[j], unprojected, overlap, values, starts, rows, overlaps)
                is_stale = (new == 0) != (coef[j] == 0)
                count += (new != 0) - (coef[j] != 0)
                change, drift = max(change, abs(new - coef[j])), drift + n * abs(new - coef[j])
                coef[j], bound[j] = new, np.inf
        if is_full_sweep and change <= tol:
            return sweep, True, inclusion_rate
        if not is_full_sweep and change > tol:
            for i in range(size):
                history[n_history, i] = coef[active[i]]
            for i in range(n):
                history[n_history, size + i] = unprojected[i]
            for k in range(len(overlap)):
                history[n_history, size + n + k] = overlap[k]
            n_history += 1
        if n_history == HISTORY:
            for i in range(size):
                j = active[i]
                slopes[i] = noise_variance * (
                    weights[j] if len(weights) else _shrinkage(coef[j], spike, slab, inclusion_rate)
                )
            _extrapolate(history, active, size, slopes, coef, unprojected, overlap)
        if is_full_sweep or n_history == HISTORY:
            size = count = _list_non_zero(coef, active)
            history, n_history = np.empty((HISTORY, size + n + len(overlap))), 0
        is_full_sweep = change <= tol
    return max_iter, False, inclusion_rate
