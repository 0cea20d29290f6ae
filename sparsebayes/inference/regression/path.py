"""Modes along a ladder of spikes, by coordinate ascent or by EM, and the choice of that ladder."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, chdtri

from ..drivers.ascent import Control
from .coordinate import Penalty, Workspace, climb, new_workspace, residual_of, slab_probability
from .design import Design

ROUGH_TOLERANCE = 2e-4  # in noise standard deviations, on rungs that only start the next
STRONG_EVIDENCE = 3.0  # nats: a Bayes factor of 20
MOST_SWAPPED = 50
SETTLED_SWEEPS = 100  # a rung this quick may update the noise (Moran, Ročková and George 2019)
# The mode of a scaled inverse chi-square with 3 degrees of freedom, over its 90% point.
FIRST_NOISE_SHARE = chdtri(3, 0.9) / 5


class Settings(NamedTuple):
    slab: float
    inclusion_prior: float | None
    noise_variance: float | None
    em: bool = False


class Path(NamedTuple):
    spikes: np.ndarray
    coefs: np.ndarray  # a row for each spike
    penalty: Penalty  # at the last
    n_iter: int  # at the last
    converged: bool


def first_noise_variance(design: Design) -> float:
    return float(FIRST_NOISE_SHARE * np.var(design.y))


def follow(
    design: Design, spikes: np.ndarray, settings: Settings, control: Control, start: np.ndarray | None = None
) -> Path:
    n, p = len(design.y), len(design.inverse_scale)
    work, coefs = new_workspace(design, np.zeros(p) if start is None else start), np.empty((len(spikes), p))
    noise_variance, learning = settings.noise_variance or first_noise_variance(design), False
    penalty = Penalty(spikes[0], settings.slab, settings.inclusion_prior or 1 / (p + 1), noise_variance)
    solve, rounding = _expect_and_maximise if settings.em else climb, 1e-13 * design.y.std()
    if start is None and spikes[0] == settings.slab:
        _approach_lasso(work, design, penalty)
    for rung, spike in enumerate(spikes):
        last, n_iter = rung == len(spikes) - 1, 0
        penalty, tol = penalty._replace(spike=spike), control.tol if last else max(control.tol, ROUGH_TOLERANCE)
        while True:
            limit, absolute = control.max_iter - n_iter, max(tol * penalty.noise_variance**0.5, rounding)
            used, converged, rate = solve(work, design, penalty, settings.inclusion_prior is None, limit, absolute)
            penalty, n_iter = penalty._replace(rate=rate), n_iter + used
            learning |= settings.noise_variance is None and converged and (used < SETTLED_SWEEPS or last)
            if not learning:
                break
            estimate = np.sum(residual_of(work, design) ** 2) / (design.degrees_of_freedom + 3)
            if estimate < np.var(design.y) / n:
                # A saturated fit would drive the noise, and with it the penalty, to zero.
                estimate, learning = np.var(design.y) / n if last else first_noise_variance(design), False
            settled = abs(estimate / penalty.noise_variance - 1) <= tol
            penalty = penalty._replace(noise_variance=float(estimate))
            if settled or not converged or n_iter >= control.max_iter or not (learning or last):
                converged &= bool(settled)
                break
        coefs[rung] = work.coef
    return Path(spikes, coefs, penalty, n_iter, converged)


def _approach_lasso(work: Workspace, design: Design, penalty: Penalty) -> None:
    """With spike equal to slab there is one mode, and larger penalties lead to it far sooner than zero does."""
    rate = np.abs(design.correlate(design.y)).max() / penalty.noise_variance
    while (rate := rate / 2) > 1.2 * penalty.slab:
        climb(
            work,
            design,
            penalty._replace(spike=rate, slab=rate),
            False,
            100,
            10 * ROUGH_TOLERANCE * penalty.noise_variance**0.5,
        )


def _expect_and_maximise(
    work: Workspace, design: Design, penalty: Penalty, adaptive: bool, max_iter: int, tol: float
) -> tuple[int, bool, float]:
    """EM with the indicators missing (the supplement's C.1): each M-step is a weighted lasso."""
    spike, slab, rate, _ = penalty
    sweeps = 0
    while sweeps < max_iter:
        before = work.coef.copy()
        weights = spike + (slab - spike) * slab_probability(before, spike, slab, rate)
        used, solved, _ = climb(work, design, penalty, False, min(200, max_iter - sweeps), tol, weights)
        new_rate, sweeps = rate, sweeps + used
        if adaptive:
            # The mode of Beta(1, p) is zero, from which there is no way back.
            new_rate = max(slab_probability(work.coef, spike, slab, rate).sum(), 1e-3) / max(2 * len(before) - 1, 2)
        settled, rate = abs(new_rate / rate - 1) < 1e-6, new_rate
        if solved and settled and np.max(np.abs(work.coef - before)) <= tol:
            return sweeps, True, rate
    return max_iter, False, rate


def automatic_ladder(design: Design, noise_variance: float, slab: float) -> np.ndarray:
    """Ten spikes that shrink a coefficient by one to ten standard errors, or more where p is very large."""
    widening = max(1.0, np.sqrt(np.log(len(design.inverse_scale)) / np.log(1000)))
    return np.maximum(np.arange(1, 11) * widening * np.sqrt(len(design.y) / noise_variance), slab * np.arange(1, 11))


def choose_noise_variance(design: Design, settings: Settings, control: Control) -> tuple[float, np.ndarray]:
    """Follow the ladder at falling noise variances, and keep the support with the most evidence.

    Estimating the noise along one ladder overfits when there is little signal, and underfits when there is much.
    """
    rough, total = control._replace(tol=ROUGH_TOLERANCE, max_iter=min(control.max_iter, 300)), np.var(design.y)
    best, misses = (*_evidence(design, np.zeros(len(design.inverse_scale))), np.zeros(len(design.inverse_scale))), 0
    noise_variance = total
    while misses < 4 and noise_variance > 1e-10 * total:
        fixed = settings._replace(noise_variance=noise_variance, em=False)
        coef = follow(design, automatic_ladder(design, noise_variance, settings.slab), fixed, rough).coefs[-1]
        evidence, estimate = _evidence(design, coef)
        size = int(np.count_nonzero(coef))
        # A worse and much larger support means that the noise is already too low.
        overfit = evidence < best[0] - STRONG_EVIDENCE and size > 2 * int(np.count_nonzero(best[2])) + 10
        misses = 0 if evidence > best[0] else misses + (1 + overfit if size > np.count_nonzero(best[2]) else 0)
        if evidence > best[0]:
            best = (evidence, estimate, coef)
        noise_variance = min(noise_variance / 1.6, estimate * 1.6)
        if size > design.degrees_of_freedom / 2 or (noise_variance < best[1] / 100 and size):
            break
    return max(best[1], 1e-10 * total), best[2]


def _evidence(design: Design, coef: np.ndarray) -> tuple[float, float]:
    """The support's log posterior by Schwarz's approximation, and its unbiased noise variance."""
    chosen, n, p = np.flatnonzero(coef), design.degrees_of_freedom, len(coef)
    if len(chosen) > n - 2:
        return -np.inf, np.inf
    columns = design.dense(chosen).T
    squares = max(
        np.sum((design.y - columns @ np.linalg.lstsq(columns, design.y)[0]) ** 2), 1e-10 * design.y @ design.y
    )
    evidence = -(n - len(chosen)) / 2 * np.log(squares / (design.y @ design.y)) - len(chosen) / 2 * np.log(n)
    return float(evidence + betaln(1 + len(chosen), 2 * p - len(chosen))), float(squares / (n - len(chosen)))


def prediction_ladder(design: Design, noise_variance: float, slab: float) -> np.ndarray:
    """Spikes from nearly the lasso, which keeps many small effects, to the sparse mode."""
    last = automatic_ladder(design, noise_variance, slab)[-1]
    return np.unique(np.maximum(np.geomspace(last / 50, last, 30), slab))


def follow_to(
    design: Design,
    spikes: np.ndarray,
    settings: Settings,
    control: Control,
    start: np.ndarray | None,
    rival: np.ndarray | None,
) -> Path:
    """``follow``, whose last mode gives way if ``rival``, or swapping some features, finds far more evidence.

    Sweeps favour whichever of some correlated columns comes first, and cannot undo that.
    """
    modes = best = follow(design, spikes, settings, control, start)
    height = _evidence(design, modes.coefs[-1])[0] + STRONG_EVIDENCE
    for coef in [modes.coefs[-1]] + [rival] * (rival is not None):
        other = follow(design, spikes[-1:], settings, control, _after_swaps(design, coef))
        if (evidence := _evidence(design, other.coefs[-1])[0]) > height:
            best, height = other._replace(spikes=spikes, coefs=np.vstack([modes.coefs[:-1], other.coefs])), evidence
    return best


def _after_swaps(design: Design, coef: np.ndarray) -> np.ndarray:
    """Least squares on a support of the same size that no single swap improves."""
    chosen, n = np.flatnonzero(coef), len(design.y)
    if not 0 < len(chosen) <= min(MOST_SWAPPED, design.degrees_of_freedom // 2):
        return coef
    products, with_y = design.correlate(design.dense(chosen).T), design.correlate(design.y)
    for _ in range(3 * len(chosen)):
        inverse = np.linalg.pinv(products[chosen], hermitian=True)
        fitted, regression, own = inverse @ with_y[chosen], products @ inverse, np.diag(inverse)
        # Each column's residual product and variance, with each chosen one left out in turn.
        residual = (with_y - products @ fitted)[:, None] + regression * fitted / own
        variance = (n - np.sum(regression * products, axis=1))[:, None] + regression**2 / own
        gain = residual**2 / np.where(variance > 1e-8 * n, variance, np.inf) - fitted**2 / own
        entering, slot = np.unravel_index(gain.argmax(), gain.shape)
        if gain[entering, slot] <= 1e-9 * design.y @ design.y:
            break
        chosen[slot] = entering
        products[:, slot] = design.correlate(design.dense(chosen[[slot]])[0])
    swapped = np.zeros_like(coef)
    swapped[chosen] = np.linalg.lstsq(products[chosen], with_y[chosen])[0]
    return swapped


def screen(design: Design, mode: np.ndarray, size: int | None) -> np.ndarray:
    """The mode's columns, and those that come nearest to joining them or to replacing one."""
    usable = design.inverse_scale > 0
    if size is None or size >= usable.sum():
        return np.flatnonzero(usable)
    residual, selected = design.residual(mode), np.flatnonzero(mode)
    score = np.abs(design.correlate(residual))
    for group in np.array_split(selected, len(selected) // 16 + 1):
        partial_residuals = residual[:, None] + design.dense(group).T * mode[group]
        score = np.maximum(score, np.abs(design.correlate(partial_residuals)).max(axis=1, initial=0.0))
    return np.union1d(np.argsort(np.where(usable, -score, np.inf))[:size], selected)
