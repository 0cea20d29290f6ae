"""Gibbs sampling for summary regression, with moves that exchange correlated coefficients."""

from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.special import logit

from ..drivers.sampling import Chains, Schedule, sample_on_host
from .target import SLAB_SHAPE, Target, add_row, check_stable, conditional, unit_of

N_PARTNERS, WEAKEST_PARTNER = 4, 0.5


class GibbsState(NamedTuple):
    coef: np.ndarray  # in standard errors
    fitted: np.ndarray
    inclusion_rate: float
    slab_variance: float


class GibbsInfo(NamedTuple):
    """Conditional expectations, whose averages have less noise than those of the draws."""

    inclusion: np.ndarray
    mean: np.ndarray


class Partners(NamedTuple):
    """Each variable's most correlated others (places in its part, or -1), and its entries of R with them."""

    position: np.ndarray
    ld: np.ndarray


def find_partners(target: Target) -> Partners:
    return Partners(*target.partition.map(_partners_in_part, ()))


def _partners_in_part(ld: Any, _: int) -> tuple:
    return _strongest(*ld)


def init(target: Target) -> GibbsState:
    return GibbsState(np.zeros_like(target.z), np.zeros_like(target.z), *target.first_guess())


def step(
    rng: np.random.Generator, state: GibbsState, target: Target, partners: Partners
) -> tuple[GibbsState, GibbsInfo]:
    arrays = (state.coef, state.fitted, target.z, target.noise_variance, *partners)
    others = (rng.integers(2**63), logit(state.inclusion_rate), 1 / state.slab_variance)
    coef, fitted, *expectations = target.partition.map(_sweep_part, arrays, others)
    info = GibbsInfo(*expectations)
    check_stable(coef, fitted, target)
    count, squares = np.count_nonzero(coef), coef**2 @ target.noise_variance
    rate = target.inclusion_prior or rng.beta(*target.rate.posterior(coef != 0))
    slab_variance = target.slab_variance or (target.slab_rate + squares / 2) / rng.gamma(SLAB_SHAPE + count / 2)
    return GibbsState(coef, fitted, rate, slab_variance), info


def _sweep_part(ld: Any, number: int, coef: Any, fitted: Any, z: Any, noise_variance: Any, *rest: Any) -> tuple:
    *partners, (seed, log_odds, slab_precision) = rest
    rng, coef, fitted, expectations = (
        np.random.default_rng([seed, number]),
        coef.copy(),
        fitted.copy(),
        np.empty((2, len(z))),
    )
    arrays: Any = (rng, coef, fitted, z, noise_variance, *ld)
    for kernel, more in ((_sweep, (log_odds, slab_precision, *expectations)), (_exchange, partners)):
        kernel(*arrays, *more)
    return coef, fitted, *expectations


def sample_gibbs(target: Target, schedule: Schedule, rng: np.random.Generator) -> Chains:
    partners, sd = find_partners(target), np.sqrt(target.noise_variance)

    def observed_step(rng: np.random.Generator, state: GibbsState) -> tuple[GibbsState, dict[str, Any]]:
        state, info = step(rng, state, target, partners)
        kept = {"coef": state.coef * sd, "inclusion_rate": state.inclusion_rate, "slab_variance": state.slab_variance}
        kept["lp"] = state.coef @ (target.z - state.fitted / 2)
        return state, kept | {"inclusion": info.inclusion, "mean": info.mean * sd}

    return sample_on_host(observed_step, init(target), 3 * len(sd), schedule, rng, GibbsInfo._fields)


@numba.njit(cache=True, nogil=True)
def _sweep(
    rng: Any,
    coef: Any,
    fitted: Any,
    z: Any,
    noise_variance: Any,
    values: Any,
    starts: Any,
    first: Any,
    columns: Any,
    diagonal: Any,
    log_odds: float,
    slab_precision: float,
    inclusion: Any,
    expected: Any,
) -> None:
    for j in range(len(z)):
        linear = z[j] - fitted[j] + diagonal[j] * coef[j]
        inclusion[j], mean, variance = conditional(linear, diagonal[j], slab_precision * noise_variance[j], log_odds)
        expected[j] = inclusion[j] * mean
        value = mean + np.sqrt(variance) * rng.standard_normal() if rng.random() < inclusion[j] else 0.0
        if value != coef[j]:
            add_row(fitted, value - coef[j], j, values, starts, first, columns)
            coef[j] = value


@numba.njit(cache=True, nogil=True)
def _exchange(
    rng: Any,
    coef: Any,
    fitted: Any,
    z: Any,
    noise_variance: Any,
    values: Any,
    starts: Any,
    first: Any,
    columns: Any,
    diagonal: Any,
    partner: Any,
    partner_ld: Any,
) -> None:
    """Metropolis moves that swap two effects. A swap is its own inverse and leaves the prior as it was."""
    for j in range(len(z)):
        if partner[j, 0] < 0:
            continue
        slot = int(rng.random() * N_PARTNERS)
        other, between = partner[j, slot], partner_ld[j, slot]
        if other < 0 or coef[j] == coef[other] == 0:
            continue
        ratio = np.sign(between) * np.sqrt(noise_variance[other] / noise_variance[j])
        here, there = coef[other] * ratio, coef[j] / ratio
        a, b = here - coef[j], there - coef[other]
        gain = a * (z[j] - fitted[j] - a * diagonal[j] / 2) + b * (z[other] - fitted[other] - b * diagonal[other] / 2)
        if np.log(rng.random()) < gain - a * b * between:
            add_row(fitted, a, j, values, starts, first, columns)
            add_row(fitted, b, other, values, starts, first, columns)
            coef[j], coef[other] = here, there


@numba.njit(cache=True, nogil=True)
def _strongest(values: Any, starts: Any, first: Any, columns: Any, diagonal: Any) -> tuple[Any, Any]:
    position, between = np.full((len(first), N_PARTNERS), -1), np.zeros((len(first), N_PARTNERS))
    for j in range(len(first)):
        squares = np.full(N_PARTNERS, WEAKEST_PARTNER**2)
        for at in range(starts[j], starts[j + 1]):
            other = first[j] + at - starts[j] if columns is None else columns[at]
            square = (values[at] * unit_of(values)) ** 2 / (diagonal[j] * diagonal[other])
            if other != j and square > WEAKEST_PARTNER**2:
                slot = np.argmin(squares)
                if square > squares[slot]:
                    squares[slot], position[j, slot], between[j, slot] = square, other, values[at] * unit_of(values)
    return position, between
