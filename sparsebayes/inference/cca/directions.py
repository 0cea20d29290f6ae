"""Exact, independent draws of two unit vectors u and v with density proportional to exp(Σ κ_j u_j v_j).

Let u have q dimensions and v have p ≥ q. Given u, v is von Mises-Fisher with the parameter (κ_j u_j), and is drawn as
by Wood (1994). With v integrated out, and t = Σ κ_j² u_j² / κ_1², the density of u is proportional to

    F(t) = ₀F₁(; p/2; κ_1² t / 4).

log F is concave, so its tangent at any t₀, of slope s, bounds it by a Bingham density. That in turn has an angular
central Gaussian envelope (Kent, Ganeiber and Mardia 2018, A new unified approach for the simulation of a wide class of
directional distributions). So u is the direction of independent normals with precisions q + 2s (t₀ − κ_j² / κ_1²),
accepted with probability

    F(t) / F(t₀) · (1 + 2s (t₀ − t) / q)^(q/2).

The best t₀ makes the variances sum to 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammaln, logsumexp, xlogy

_KNOTS, _BLOCK_CELLS = 256, 2**17


class Sphere(NamedTuple):
    """A sphere in ``n_dims`` dimensions, of which only the first ``n_kept`` coordinates are drawn."""

    n_dims: int
    n_kept: int

    def remainder(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return ``count`` sums of squares of standard normals, one for each of the other coordinates."""
        return 2 * rng.standard_gamma((self.n_dims - self.n_kept) / 2, count)


class DirectionSampler:
    """``concentrations`` are the κ_j in falling order, and no more than either sphere keeps."""

    def __init__(self, concentrations: np.ndarray, spheres: tuple[Sphere, Sphere]) -> None:
        self._is_swapped = spheres[0].n_dims > spheres[1].n_dims
        self._small, self._large = (spheres[1], spheres[0]) if self._is_swapped else spheres
        self._concentrations, self._largest = concentrations, max(float(concentrations[0]), 1e-6)
        self._ratios = np.pad((concentrations / self._largest) ** 2, (0, self._small.n_kept - len(concentrations)))
        # As a function of log(1 + x), log F - x is smooth enough to interpolate.
        x = np.expm1(knots := np.linspace(0, np.log1p(self._largest), _KNOTS))
        self._excess = CubicSpline(knots, log_hyp0f1(self._large.n_dims / 2, x) - x)
        self._tangent_point = self._best_tangent_point()

    def sample(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the kept coordinates on each sphere, as arrays of shape (count, n_kept).

        The density is the same at (−u, −v). Each draw has the sign at which u_1 + v_1 is not negative.
        """
        u, shared = self._sample_marginal(rng, count), len(self._concentrations)
        parameter = np.pad(u[:, :shared] * self._concentrations, [(0, 0), (0, self._large.n_kept - shared)])
        v = _von_mises_fisher(rng, parameter, self._large)
        signs = np.where(u[:, :1] + v[:, :1] < 0, -1.0, 1.0)
        return (signs * v, signs * u) if self._is_swapped else (signs * u, signs * v)

    def _log_density(self, t: np.ndarray | float) -> np.ndarray:
        x = self._largest * np.sqrt(t)
        return x + self._excess(np.log1p(x))

    def _slope(self, t: float) -> float:
        x = self._largest * np.sqrt(t)
        return max(float(1 + self._excess(np.log1p(x), 1) / (1 + x)), 0.0) * x / (2 * t)

    def _precisions(self, t: float) -> tuple[np.ndarray, float]:
        """Return the envelope's precisions for the tangent at ``t``: of the kept coordinates, and of the others."""
        q, slope = self._small.n_dims, self._slope(t)
        return q + 2 * slope * (t - self._ratios), q + 2 * slope * t

    def _best_tangent_point(self) -> float:
        """Return t₀ by bisection, from the side on which every precision is positive."""
        low, high = 0.0, 1.0
        for _ in range(40):
            kept, other = self._precisions(middle := (low + high) / 2)
            if kept[0] > 0 and np.sum(1 / kept) + (self._small.n_dims - len(kept)) / other < 1:
                high = middle
            else:
                low = middle
        return high

    def _sample_marginal(self, rng: np.random.Generator, count: int) -> np.ndarray:
        sphere, t0 = self._small, self._tangent_point
        (precisions, other_precision), slope, q = self._precisions(t0), self._slope(t0), sphere.n_dims
        forms = np.column_stack([1 / precisions, self._ratios / precisions])
        accepted, n_accepted, size = [], 0, min(max(_BLOCK_CELLS // sphere.n_kept, 1), 4 * count)
        while n_accepted < count:
            normals = rng.standard_normal((size, sphere.n_kept))
            squares, weighted_squares = (normals**2 @ forms).T
            squares = squares + sphere.remainder(rng, size) / other_precision
            t = np.minimum(weighted_squares / squares, 1.0)
            log_ratio = self._log_density(t) - self._log_density(t0) + q / 2 * np.log1p(2 * slope * (t0 - t) / q)
            chosen = -rng.standard_exponential(size) < log_ratio
            accepted.append(normals[chosen] / np.sqrt(precisions * squares[chosen, None]))
            n_accepted += len(accepted[-1])
        return np.concatenate(accepted)[:count]


def log_hyp0f1(b: float, x: np.ndarray) -> np.ndarray:
    """Return log ₀F₁(; b; x²/4), also where SciPy's function overflows and its Bessel function underflows.

    The series is summed about its largest term. Its terms form a smooth peak, so a wide peak is summed in strides.
    """
    peak = (np.hypot(b, x) - b) / 2
    stride = np.maximum(np.floor(np.sqrt(peak) / 4), 1.0)
    k = np.maximum(np.round(peak) - 80 * stride, 0.0)[:, None] + stride[:, None] * np.arange(161)
    terms = xlogy(2 * k, x[:, None] / 2) - gammaln(k + 1) - gammaln(b + k) + gammaln(b)
    return logsumexp(terms, axis=1) + np.log(stride)


def _von_mises_fisher(rng: np.random.Generator, parameter: np.ndarray, sphere: Sphere) -> np.ndarray:
    """Return one draw's kept coordinates for each row of ``parameter``, which is the concentration times the mode."""
    concentration = np.linalg.norm(parameter, axis=1)
    mode = parameter / np.maximum(concentration, 1e-300)[:, None]
    mode[concentration == 0, 0] = 1.0
    cosine, tangent = _cosines(rng, concentration, sphere.n_dims), rng.standard_normal(mode.shape)
    tangent -= np.vecdot(tangent, mode)[:, None] * mode
    squares = np.vecdot(tangent, tangent) + sphere.remainder(rng, len(mode))
    stretch = np.sqrt(np.maximum(1 - cosine**2, 0.0) / np.maximum(squares, 1e-300))
    return cosine[:, None] * mode + stretch[:, None] * tangent


def _cosines(rng: np.random.Generator, concentration: np.ndarray, n_dims: int) -> np.ndarray:
    """Return the cosine between a von Mises-Fisher direction and its mode, for each concentration."""
    if n_dims == 1:
        return np.where(rng.random(len(concentration)) * (1 + np.exp(-2 * concentration)) < 1, 1.0, -1.0)
    df, cosines, pending = n_dims - 1, np.empty(len(concentration)), np.arange(len(concentration))
    while len(pending):
        kappa, beta = concentration[pending], rng.beta(df / 2, df / 2, len(pending))
        b = df / (2 * kappa + np.hypot(2 * kappa, df))
        mode, cosine = (1 - b) / (1 + b), (1 - (1 + b) * beta) / (1 - (1 - b) * beta)
        log_ratio = kappa * (cosine - mode) + df * np.log((1 - mode * cosine) / (1 - mode**2))
        cosines[pending] = cosine
        pending = pending[-rng.standard_exponential(len(pending)) >= log_ratio]
    return cosines
