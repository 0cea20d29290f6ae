"""Modes along a ladder of spikes, each started at the one before: the dynamic posterior exploration of Ročková and
George (2018). Each is found by coordinate ascent or by EM.

An unknown noise variance is updated along the ladder as σ² = RSS / (df + 3), once the sweeps converge quickly (Moran,
Ročková and George 2019).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..drivers.ascent import Control
from .coordinate import Penalty, Workspace, coordinate_ascent, new_workspace, residual_of, slab_probability
from .design import Design

ROUGH_TOLERANCE = 2e-4  # in noise standard deviations, at spikes that only start the next
QUICK_SWEEPS = 100  # the noise variance is updated once a spike takes fewer
# The mode of a scaled inverse chi-square with 3 degrees of freedom, over its 90% point.
INITIAL_NOISE_FRACTION = chdtri(3, 0.9) / 5


class Settings(NamedTuple):
    """The prior's fixed parts, and the algorithm."""

    slab: float
    rate_prior: tuple[float, float]  # the concentrations of θ's beta prior
    inclusion_prior: float | None
    noise_variance: float | None
    em: bool = False


class Path(NamedTuple):
    spikes: np.ndarray
    coefs: np.ndarray  # a row for each spike
    penalty: Penalty  # at the last spike
    n_iter: int  # at the last spike
    converged: bool


def initial_noise_variance(design: Design) -> float:
    """Return the noise variance at which a path starts."""
    return float(INITIAL_NOISE_FRACTION * np.var(design.y))


def fit_path(
    design: Design, spikes: np.ndarray, settings: Settings, control: Control, start: np.ndarray | None = None
) -> Path:
    """Return the mode at each of the increasing ``spikes``, from scaled coefficients ``start`` or from zero."""
    n, p = len(design.y), len(design.inverse_scale)
    work, coefs = new_workspace(design, np.zeros(p) if start is None else start), np.empty((len(spikes), p))
    noise_variance, updates_noise = settings.noise_variance or initial_noise_variance(design), False
    penalty = Penalty(
        spikes[0], settings.slab, settings.inclusion_prior or 1 / sum(settings.rate_prior), noise_variance
    )
    rate_total = None if settings.inclusion_prior else sum(settings.rate_prior) + design.n_penalized
    solve, rounding = _em if settings.em else coordinate_ascent, 1e-13 * design.y.std()
    if start is None and spikes[0] == settings.slab:
        _warm_start_lasso(work, design, penalty)
    for index, spike in enumerate(spikes):
        is_last, n_iter = index == len(spikes) - 1, 0
        penalty, tol = penalty._replace(spike=spike), control.tol if is_last else max(control.tol, ROUGH_TOLERANCE)
        while True:
            limit, absolute = control.max_iter - n_iter, max(tol * penalty.noise_variance**0.5, rounding)
            used, converged, rate = solve(work, design, penalty, rate_total, limit, absolute)
            penalty, n_iter = penalty._replace(inclusion_rate=rate), n_iter + used
            updates_noise |= settings.noise_variance is None and converged and (used < QUICK_SWEEPS or is_last)
            if not updates_noise:
                break
            estimate = np.sum(residual_of(work, design) ** 2) / (design.degrees_of_freedom + 3)
            if estimate < np.var(design.y) / n:
                # A saturated fit would drive the noise, and with it the penalty, to zero.
                estimate, updates_noise = np.var(design.y) / n if is_last else initial_noise_variance(design), False
            is_stable = abs(estimate / penalty.noise_variance - 1) <= tol
            penalty = penalty._replace(noise_variance=float(estimate))
            if is_stable or not converged or n_iter >= control.max_iter or not (updates_noise or is_last):
                converged &= bool(is_stable)
                break
        coefs[index] = work.coef
    return Path(spikes, coefs, penalty, n_iter, converged)


def _warm_start_lasso(work: Workspace, design: Design, penalty: Penalty) -> None:
    """Move towards the lasso, where spike equals slab, through larger penalties, which is far faster than from zero."""
    rate = np.abs(design.correlate(design.y)).max() / penalty.noise_variance
    while (rate := rate / 2) > 1.2 * penalty.slab:
        coordinate_ascent(
            work,
            design,
            penalty._replace(spike=rate, slab=rate),
            None,
            100,
            10 * ROUGH_TOLERANCE * penalty.noise_variance**0.5,
        )


def _em(
    work: Workspace, design: Design, penalty: Penalty, rate_total: float | None, max_iter: int, tol: float
) -> tuple[int, bool, float]:
    """Run EM with the indicators missing (the supplement's C.1), and return what ``coordinate_ascent`` does.

    Each M-step is a lasso with the weights λ*(β_j) of the step before.
    """
    spike, slab, rate, _ = penalty
    sweeps = 0
    while sweeps < max_iter:
        before = work.coef.copy()
        weights = spike + (slab - spike) * slab_probability(before, spike, slab, rate)
        used, solved, _ = coordinate_ascent(work, design, penalty, None, min(200, max_iter - sweeps), tol, weights)
        new_rate, sweeps = rate, sweeps + used
        if rate_total:
            n_included = slab_probability(work.coef, spike, slab, rate) @ (design.inverse_scale > 0)
            # The mode of Beta(1, b) is zero, from which there is no way back.
            new_rate = max(n_included, 1e-3) / max(rate_total - 2, 2)
        is_stable, rate = abs(new_rate / rate - 1) < 1e-6, new_rate
        if solved and is_stable and np.max(np.abs(work.coef - before)) <= tol:
            return sweeps, True, rate
    return max_iter, False, rate
