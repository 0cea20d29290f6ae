"""Metropolis-Hastings moves that add, delete or swap a feature, and redraw all included coefficients together.

One at a time, the coefficients of nearly collinear columns can hardly move. For a proposed set S they are drawn from
their posterior under a normal slab of variance v,

    β_S ~ N(A⁻¹ X_S' r, σ² A⁻¹),   A = X_S' X_S + (σ² / v) I,

where r is the response less the spike's terms. v is the Laplace slab's variance or, for its long tails, 100 times
that. A feature that leaves draws its coefficient from the spike. A move is accepted by the ratio of the importance
weights, posterior over proposal, times the prior odds and the ratio of the probabilities of proposing each set.
"""

import math

import numpy as np

from ..drivers.loops import add_to, compiled, inner

N_MOVES, MAX_INCLUDED = 30, 25


@inner
def _log_weight(
    rng: np.random.Generator,
    columns: np.ndarray,
    chosen: np.ndarray,
    response: np.ndarray,
    values: np.ndarray,
    draw: bool,
    noise_variance: float,
    slab: float,
    variance: float,
    cholesky: np.ndarray,
) -> float:
    """Return the log of the posterior over the proposal at ``values``, which are first drawn in place if asked."""
    k, total = len(chosen), 0.0
    for a in range(len(response)):
        total -= response[a] ** 2 / (2 * noise_variance)
    for i in range(k + 1):  # the Cholesky factor, with the whitened response as its last row
        row = columns[chosen[i]] if i < k else response
        for j in range(min(i + 1, k)):
            product, column = noise_variance / variance * (i == j), columns[chosen[j]]
            for a in range(len(response)):
                product += row[a] * column[a]
            for earlier in range(j):
                product -= cholesky[i, earlier] * cholesky[j, earlier]
            cholesky[i, j] = math.sqrt(max(product, noise_variance / variance)) if i == j else product / cholesky[j, j]
    for i in range(k - 1, -1, -1):
        if draw:
            value = cholesky[k, i] + math.sqrt(noise_variance) * rng.standard_normal()
            for later in range(i + 1, k):
                value -= cholesky[later, i] * values[later]
            values[i] = value / cholesky[i, i]
        total += cholesky[k, i] ** 2 / (2 * noise_variance) + values[i] ** 2 / (2 * variance) - slab * abs(values[i])
        total += math.log(slab / 2 * math.sqrt(2 * math.pi * noise_variance) / cholesky[i, i])
    return total


@compiled
def add_delete_swap(
    rng: np.random.Generator, coef: np.ndarray, included: np.ndarray, residual: np.ndarray, columns: np.ndarray,
    noise_variance: float, spike: float, slab: float, log_odds: float,
) -> None:  # fmt: skip
    """Make ``N_MOVES`` moves, which update ``coef``, ``included`` and ``residual`` in place."""
    chosen, p = np.flatnonzero(included), len(coef)
    if len(chosen) > MAX_INCLUDED:
        return
    cholesky, values = np.empty((MAX_INCLUDED + 1, MAX_INCLUDED)), coef[chosen]
    for j in chosen:
        add_to(residual, coef[j], columns[j])
    variance = (2.0 if rng.random() < 0.5 else 200.0) / slab**2
    log_weight = _log_weight(rng, columns, chosen, residual, values, False, noise_variance, slab, variance, cholesky)
    for _ in range(N_MOVES):
        k, kind, entering = len(chosen), int(3 * rng.random()), int(p * rng.random())
        adds, deletes = kind != 0 and not included[entering], kind != 1 and k > 0
        if (kind == 2 and not (adds and deletes)) or k + adds - deletes > MAX_INCLUDED:
            continue
        proposed, response, leaving, spike_draw = np.empty(k + adds - deletes, np.int64), residual.copy(), -1, 0.0
        if deletes:
            leaving = chosen[int(k * rng.random())]
            spike_draw = rng.standard_exponential() / spike * (1 if rng.random() < 0.5 else -1)
            add_to(response, -spike_draw, columns[leaving])
        at = 0
        for j in chosen:
            if j != leaving:
                proposed[at], at = j, at + 1
        if adds:
            proposed[at] = entering
            add_to(response, coef[entering], columns[entering])
        new_values = np.empty(len(proposed))
        new_log_weight = _log_weight(
            rng, columns, proposed, response, new_values, True, noise_variance, slab, variance, cholesky
        )
        log_ratio = (len(proposed) - k) * (log_odds + math.log(p / max(k, len(proposed), 1)))
        if log_ratio + new_log_weight - log_weight > -rng.standard_exponential():
            chosen, values, log_weight = proposed, new_values, new_log_weight
            add_to(residual, 1.0, response - residual)
            if deletes:
                coef[leaving], included[leaving] = spike_draw, 0
            if adds:
                included[entering] = 1
    for i, j in enumerate(chosen):
        coef[j] = values[i]
        add_to(residual, -values[i], columns[j])
