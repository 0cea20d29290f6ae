"""The target that all sweeps solve.

In units of each effect's standard error the log likelihood is ``t @ z - t @ R @ t / 2``, for coefficients
t and z-scores z. Sweeps keep ``fitted = R @ t`` up to date, so R is never inverted.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from ...data.ld import LD, QUANTUM
from ...errors import InputError
from ...models.priors.hyperpriors import rate_concentrations
from ..general.inclusion import InclusionRate
from .partition import Partition
from .problem import Options, Problem

SLAB_SHAPE = 1.0  # of the slab variance's inverse-gamma prior
# Limits on a coefficient, in multiples of the largest marginal estimate: always, and if a fit ends unsettled.
RUNAWAY, UNSETTLED = 1e3, 1e2


class Target(NamedTuple):
    z: np.ndarray
    noise_variance: np.ndarray
    ld: LD
    inclusion_prior: float | None = None
    slab_variance: float | None = None
    partition: Any = None

    @classmethod
    def from_effects(cls, effects: np.ndarray, ld: LD, noise_variance: Any, **prior: float | None) -> "Target":
        noise_variance = np.array(np.broadcast_to(noise_variance, effects.shape), dtype=float)
        return cls(effects / np.sqrt(noise_variance), noise_variance, ld, **prior).on(n_jobs=1)

    @classmethod
    def of(cls, problem: Problem, options: Options) -> "Target":
        prior = {"inclusion_prior": options.inclusion_prior, "slab_variance": options.slab_variance}
        return cls.from_effects(problem.effects, problem.ld, problem.noise_variance, **prior)

    def on(self, n_jobs: int | None, client: Any = None) -> "Target":
        """The same target, with its blocks swept on so many threads or on a Dask cluster."""
        return self._replace(partition=Partition(self.ld, n_jobs, client))

    @property
    def learns(self) -> bool:
        return self.inclusion_prior is None or self.slab_variance is None

    @property
    def rate(self) -> InclusionRate:
        """The prior is sparse enough to keep noise out, and weighs little against p indicators."""
        return InclusionRate(self.inclusion_prior, rate_concentrations(len(self.z))[1])

    @property
    def slab_rate(self) -> float:
        """Of the slab variance's prior, which keeps the slab from closing onto the spike."""
        return float(len(self.z) / (self.ld.diagonal / self.noise_variance).sum())

    def first_guess(self) -> tuple[float, float]:
        """An inclusion rate and a slab variance to start from."""
        squares = (self.z / self.ld.diagonal) ** 2 * self.noise_variance
        wide = np.sum(squares**2) / (3 * squares.sum() + 1e-300) + self.slab_rate
        return self.inclusion_prior or 1 / (len(self.z) + 2), self.slab_variance or float(wide)


class DivergenceError(InputError):
    def __init__(self, position: int) -> None:
        super().__init__(position)
        self.position = position

    def __str__(self) -> str:
        return (
            f"The fit diverged, most of all at variable {self.position}. The LD matrix is not positive semi-definite "
            "(a window cut from a larger matrix often is not), or it is singular and does not match the effects. "
            "Shrink it toward the identity, as in 0.9 * ld + 0.1 * I, and check the effects' order and signs."
        )


def check_stable(coef: np.ndarray, fitted: np.ndarray, target: Target, limit: float = RUNAWAY) -> None:
    """Raise if ``coef`` proves the LD matrix indefinite, or has run far beyond any marginal estimate."""
    if not _is_stable(coef, fitted, target.z, target.ld.diagonal, limit):
        raise DivergenceError(int(np.argmax(np.nan_to_num(np.abs(coef), nan=np.inf))))


@numba.njit(cache=True, nogil=True)
def _is_stable(coef: Any, fitted: Any, z: Any, diagonal: Any, limit: float) -> bool:
    largest = largest_marginal = quadratic = 0.0
    for j in range(len(coef)):
        largest, largest_marginal = max(largest, abs(coef[j])), max(largest_marginal, abs(z[j]) / diagonal[j])
        quadratic += coef[j] * (fitted[j] + 1e-6 * diagonal[j] * coef[j])
    return largest <= max(1.0, limit * largest_marginal) and quadratic >= -1e-3  # which is rounding


@numba.njit(cache=True, nogil=True)
def unit_of(values: Any) -> float:
    return QUANTUM if values.itemsize == 2 else 1.0


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def add_row(fitted: np.ndarray, amount: float, j: int, values: Any, starts: Any, first: Any, columns: Any) -> None:
    """``fitted += amount * R[j]``."""
    row, amount = values[starts[j] : starts[j + 1]], amount * unit_of(values)
    if columns is None:
        reached = fitted[first[j] : first[j] + len(row)]
        for i in range(len(row)):
            reached[i] += amount * row[i]
    else:
        where = columns[starts[j] : starts[j + 1]]
        for i in range(len(row)):
            fitted[where[i]] += amount * row[i]


@numba.njit(cache=True, nogil=True)
def conditional(linear: float, precision: float, prior_precision: float, log_odds: float) -> tuple[float, float, float]:
    """Theorem 2 for one coefficient: its inclusion probability, and its mean and variance if included."""
    variance = 1 / (precision + prior_precision)
    mean = linear * variance
    return 1 / (1 + np.exp(-log_odds - (np.log(prior_precision * variance) + linear * mean) / 2)), mean, variance
