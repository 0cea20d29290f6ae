"""The rounds of expectation propagation, with the hyperparameters learnt on the way."""

from typing import NamedTuple

import numpy as np

from ....data.matrix.basis import check_residual_variance
from ....data.memory import require_memory
from ....models.likelihoods.base import Slopes
from ...drivers.interruption import check_cancelled
from ...drivers.progress import progress_bar
from .columns import Prepared
from .gaussian import Gaussian, make_gaussian
from .hyperparameters import Hyperprior, Values
from .loops import update_in_turn
from .mixture import Cavities, Tilted, determinant_slopes, tilt, variance_slopes
from .stepping import DAMPING, Damping, extrapolated

_INNER_STEPS, _INNER_DAMPING, _LOWEST_COLUMN_DAMPING = 2, 0.4, 0.3
# The hyperparameters are learnt once the cavities are good enough: after the first number of rounds if they have
# nearly settled, and else after the second. Newton's steps are short, as they ignore how the cavities will follow.
_FIXED_ROUNDS, _SETTLED = (3, 8), 0.3
_LONGEST_STEP, _LARGEST_MOVE = 1.3, 0.4
_LEAST_KEPT = 0.1  # of a site's variance, when the hyperparameters move
_FEW_ROWS = 3000  # beyond which the hyperparameters' tolerance is for each sample, and no longer for the whole
_RENEWALS, _CHEAP_RENEWAL = (0, 1, 3, 6, 10, 16, 24, 36, 54, 80, 120), 2e7
_FEWEST_ACTIVE, _MOST_ACTIVE = 100, 500  # columns whose sites are updated in turn
_MEMORY = 0.9  # of a column's claim to be active, from one round to the next
# A site may be this much wider than the centred one with the same mean. The exact site of an undecided feature is so
# wide and so far from zero that its correlates see a false effect, and the rounds never settle.
_WIDEST_SITE = 5.0
_DRAWN_COLUMNS, _ROW_COPIES = (
    1500,
    30,
)  # the values that a fit and its draws hold for each row or column, and each score


class Sites(NamedTuple):
    """A row's site is held as the mean and the slope that it should give, so that any precision can go with it."""

    row_precision: np.ndarray
    row_mean: np.ndarray  # (rows, n_scores)
    row_slope: np.ndarray
    variance: np.ndarray  # of each column
    mean: np.ndarray  # (columns, n_scores)
    active: np.ndarray


class RowState(NamedTuple):
    """What follows from the rows' site means."""

    column_slope: np.ndarray
    fitted: np.ndarray  # (rows, n_scores)
    row_slope: np.ndarray
    row_shift: np.ndarray  # the sites' precisions times their means
    left_out: np.ndarray  # the cavities' means
    likelihood: Slopes


class Approximation(NamedTuple):
    """The posterior that some sites give, in units in which the outcome has unit variance."""

    coef: np.ndarray  # (columns, n_scores)
    cavities: Cavities
    tilted: Tilted
    rows: RowState


class Propagation:
    """One run, which can be continued. ``posterior``, ``logs`` and ``gaussian`` are those of the last round."""

    def __init__(self, prepared: Prepared) -> None:
        likelihood, rows, columns = prepared.likelihood, prepared.rows, prepared.columns
        self.prepared, self.y = prepared, rows.weighted(prepared.y, likelihood.center)
        latent = (likelihood.initial_latent(prepared.y) - likelihood.center) * rows.root_weight[:, None]
        self.unit = 1.0
        if not likelihood.is_scale_free:
            residual = latent - columns.baseline @ (columns.baseline.T @ latent) / rows.total_weight
            check_residual_variance(prepared.y, residual[:, 0], "the covariates", rows.root_weight)
            self.unit = float(np.sqrt(np.sum(residual**2) / rows.total_weight))
        needed = _DRAWN_COLUMNS * sum(columns.shape) + _ROW_COPIES * latent.size
        require_memory(needed, "This fit", "Keep fewer samples or features.")
        self.hyperprior = Hyperprior(prepared, self.unit)
        self.gaussian: Gaussian = make_gaussian(columns, self.hyperprior.blocks)
        logs, self.trace, self.change = self.hyperprior.center.copy(), list[float](), np.inf
        prior = self.hyperprior.mixture(logs)
        total = 1 + np.sum((np.exp(prior.log_weights) * prior.variances)[:, : columns.n_features])
        logs[[0, 4]] = -np.log(total) / 2, np.log(total) / 2
        self._move_to(logs)
        prior, (n, p) = self.mixture, columns.shape
        variance = np.sum(np.exp(prior.log_weights) * prior.variances, axis=0)
        self._lowest = 1e-8 / max(rows.total_weight, columns.n_features)
        self.sites = Sites(
            np.full(n, 2.0),
            latent / self.unit,
            np.zeros_like(latent),
            np.maximum(variance, self._lowest),
            np.zeros((p, latent.shape[1])),
            np.empty(0, dtype=int),
        )
        self.sites = self.sites._replace(variance=self.gaussian.tied(self.sites.variance, self.sites.active))
        self._row_damping, self._column_damping = (
            Damping(np.full(1, DAMPING)),
            Damping(np.full(p, DAMPING), _LOWEST_COLUMN_DAMPING),
        )
        self._log_damping = Damping(np.full(1, 0.5), highest=_LONGEST_STEP, growth=1.25)
        self._n_active = min(int(np.clip(min(n, p) // 4, _FEWEST_ACTIVE, _MOST_ACTIVE)), columns.n_features)
        self._scores, self._departure = np.zeros_like(latent), np.zeros(columns.n_features)
        self.remaining = np.inf
        self._approximate()

    def _move_to(self, logs: np.ndarray) -> None:
        self.logs, self.values, self.mixture = logs, Values.of(logs), self.hyperprior.mixture(logs)

    def _carry_to(self, logs: np.ndarray) -> None:
        """Move the hyperparameters, and add the changes in the noise and the background to the sites' variances.

        In wide data the two can stand in for each other. If the sites followed them at their usual damped pace, the lag
        would look like strong evidence for one of the two, and the rounds would oscillate.
        """
        sites, noise, background = self.sites, self.values.noise_sd**2, self.mixture.variances[0]
        self._move_to(logs)
        growth = np.maximum(1 + sites.row_precision * (self.values.noise_sd**2 - noise), _LEAST_KEPT)
        variance = sites.variance + self.mixture.variances[0] - background
        self.sites = sites._replace(
            row_precision=sites.row_precision / growth,
            row_slope=sites.row_slope / growth[:, None],
            variance=np.maximum(variance, _LEAST_KEPT * sites.variance),
        )

    @property
    def log_evidence(self) -> float:
        """The approximate log marginal likelihood, plus the log density of the hyperparameters."""
        return self.trace[-1]

    @property
    def output_unit(self) -> float:
        """The factor from these units to the result's, in which the noise of a class has unit variance."""
        return float(1 / self.values.noise_sd) if self.prepared.likelihood.is_scale_free else self.unit

    @property
    def column_ranks(self) -> np.ndarray:
        """An order for the columns' random numbers, which does not depend on the order of the data's features."""
        return np.argsort(np.argsort(self.posterior.cavities.shift[:, 0], kind="stable"))

    def marginal_log_evidence(self) -> float:
        """Return the log evidence with the hyperparameters integrated out by Laplace's method, but for a constant."""
        curvature = self.newton()[1]
        if self.prepared.likelihood.is_scale_free:  # the noise is no parameter
            curvature = curvature[1:, 1:]
        return float(self.log_evidence - np.linalg.slogdet(curvature)[1] / 2)

    def run(self, max_iter: int, tol: float, progress: bool = False) -> "Propagation":
        with progress_bar("Fitting", progress) as bar:
            while len(self.trace) < max_iter and not self.has_converged(tol):
                check_cancelled()
                is_ready = len(self.trace) >= _FIXED_ROUNDS[self.change > _SETTLED]
                is_ready |= self._log_damping.last is not None
                logs, remaining = self._learn() if is_ready else (self.logs, np.inf)
                if self.prepared.likelihood.is_scale_free:
                    self._move_to(logs)
                    self._update_sites()
                else:
                    self._update_sites()
                    self._carry_to(logs)
                self._approximate()
                self.remaining = remaining
                bar.update()
        return self

    def has_converged(self, tol: float) -> bool:
        """Whether the rows' cavities have settled, and the hyperparameters have little more to gain."""
        return max(self.change, self.remaining) < tol

    def newton(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and the curvature of the hyperparameters' log posterior."""
        posterior, (_, slope, curvature) = self.posterior, self.posterior.rows.likelihood
        # The likelihood obeys the heat equation in the variance of the latent response.
        noise_slopes = self.values.noise_sd**2 * (np.vecdot(slope, slope) - slope.shape[1] * curvature)
        of_variances = variance_slopes(self.mixture, posterior.cavities, posterior.tilted)
        as_noise = None
        if not self.prepared.likelihood.is_scale_free:
            row_information = 1 / (self.gaussian.cavity_variance + 1 / self.gaussian.row_precision)
            as_noise = determinant_slopes(self.mixture, posterior.cavities, posterior.tilted)
            as_noise /= 2 * self.values.noise_sd**2 * row_information.sum()
        return self.hyperprior.newton(self.logs, posterior.tilted.probs, of_variances, noise_slopes, as_noise)

    def _learn(self) -> tuple[np.ndarray, float]:
        """Return the hyperparameters after a step towards their mode, and the rise in log posterior still expected."""
        slope, curvature = self.newton()
        step = self.hyperprior.bounded(self.logs + np.linalg.solve(curvature, slope)) - self.logs
        # Weighting by the curvature would hide steps that go to and fro between the noise and the background.
        compared = step @ np.linalg.cholesky(curvature) if self.prepared.likelihood.is_scale_free else step
        move = step * self._log_damping.adapt(compared[None])[0]
        logs = self.hyperprior.bounded(self.logs + move / max(1.0, np.abs(move).max() / _LARGEST_MOVE))
        return logs, float(abs(slope @ step) / 2 / (1 + len(self.y) / _FEW_ROWS))

    def _approximate(self) -> None:
        """Set ``posterior`` from the sites, and record how far it has moved."""
        sites, gaussian, (n, p) = self.sites, self.gaussian, self.prepared.columns.shape
        renews = len(self.trace) in _RENEWALS or n * p * min(n, p) < _CHEAP_RENEWAL
        gaussian.factorize(sites.row_precision, sites.variance, sites.active, renews)
        precision, of_means = gaussian.row_precision[:, None], self.prepared.columns.times(sites.mean)
        sd = np.sqrt(gaussian.cavity_variance + self.values.noise_sd**2)
        rows = self._settled_rows(precision * sites.row_mean + sites.row_slope, of_means, sd)
        if not renews:  # with a stale precision, a column's cavity could show an effect that is not there
            evidence = np.vecdot(rows.column_slope, rows.column_slope) / (gaussian.information + 1e-300)
            gaussian.refresh(np.argpartition(-evidence, min(2 * self._n_active, p - 1))[: 2 * self._n_active])
        kept, information = np.maximum(1 - sites.variance * gaussian.information, 1e-12), gaussian.information
        cavities = Cavities(information / kept, (information[:, None] * sites.mean + rows.column_slope) / kept[:, None])
        coef = sites.mean + sites.variance[:, None] * rows.column_slope
        self.posterior = Approximation(coef, cavities, tilt(self.mixture, cavities), rows)
        self.trace.append(self._log_evidence(of_means) + float(self.hyperprior.log_density(self.logs)))
        if not np.isfinite(self.trace[-1]):
            raise FloatingPointError("The fit failed because its evidence is not finite. Check for extreme values.")
        before, self._scores = self._scores, rows.left_out / sd[:, None]
        weights = gaussian.row_precision / (1 + gaussian.row_precision * gaussian.cavity_variance)
        squares = weights * sd**2 @ np.mean((self._scores - before) ** 2, axis=1)
        self.change = float(
            np.sqrt(squares / (weights @ gaussian.cavity_variance + 1e-300)) / self._row_damping.size[0]
        )

    def _settled_rows(self, shift: np.ndarray, of_means: np.ndarray, sd: np.ndarray) -> RowState:
        """One precision for all of a row's scores is a poor guide to their means, which get extra steps."""
        variance, shifts, steps = self.gaussian.cavity_variance[:, None], [], []
        spread, rows = 1 + self.gaussian.row_precision[:, None] * variance, self._rows(shift, of_means, sd)
        for _ in range(_INNER_STEPS if shift.shape[1] > 1 else 0):
            shifts.append(rows.row_shift)
            steps.append(spread * (rows.likelihood.slope - rows.row_slope))
            rows = self._rows(extrapolated(shifts, steps, np.sqrt(variance / spread), _INNER_DAMPING), of_means, sd)
        return rows

    def _rows(self, shift: np.ndarray, of_means: np.ndarray, sd: np.ndarray) -> RowState:
        gaussian, likelihood, unit = self.gaussian, self.prepared.likelihood, self.unit
        row_slope, column_slope, moved = gaussian.solve(shift - gaussian.row_precision[:, None] * of_means)
        left_out = (fitted := of_means + moved) - gaussian.cavity_variance[:, None] * row_slope
        found = likelihood.slopes(self.y, likelihood.center + unit * left_out, unit * sd, self.prepared.rows.fraction)
        found = Slopes(found.log_density, unit * found.slope, unit**2 * found.curvature)
        return RowState(column_slope, fitted, row_slope, shift, left_out, found)

    def _log_evidence(self, of_means: np.ndarray) -> float:
        posterior, sites, precision = self.posterior, self.sites, self.gaussian.row_precision[:, None]
        shift, n_scores = posterior.rows.row_shift, of_means.shape[1]
        normal = np.sum(of_means * (shift - precision * of_means / 2)) - n_scores * self.gaussian.log_determinant / 2
        normal += np.sum((shift - precision * of_means) * (posterior.rows.fitted - of_means)) / 2
        of_rows = _log_overlap(
            posterior.rows.left_out, self.gaussian.cavity_variance, shift, self.gaussian.row_precision
        )
        of_columns = _log_overlap(sites.mean, sites.variance, posterior.cavities.shift, posterior.cavities.precision)
        exact = posterior.rows.likelihood.log_density.sum() + posterior.tilted.log_normalizer.sum()
        return float(normal + exact - of_rows - of_columns)

    def _update_sites(self) -> None:
        posterior, variance = self.posterior, self.gaussian.cavity_variance
        change = posterior.rows.likelihood.slope - posterior.rows.row_slope
        damping = self._row_damping.adapt((np.sqrt(variance)[:, None] * change).reshape(1, -1))[0]
        curvature, slope = posterior.rows.likelihood.curvature, posterior.rows.row_slope + damping * change
        # A heavy-tailed likelihood may curve upwards, and that row then gets almost no precision.
        precision = np.maximum(curvature / np.maximum(1 - curvature * variance, 1e-9), 1e-6 / (variance + 1))
        precision = DAMPING * precision + (1 - DAMPING) * self.sites.row_precision
        self.sites = Sites(precision, posterior.rows.left_out + variance[:, None] * slope, slope, *self._column_sites())

    def _column_sites(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the columns' site variances and means, and the positions of those that were updated in turn."""
        posterior, old, prior, gaussian = self.posterior, self.sites, self.mixture, self.gaussian
        precision, shift = cavities = posterior.cavities
        n_features = self.prepared.columns.n_features
        mean, variance = tilt(prior, cavities).moments(cavities, _WIDEST_SITE)
        damping = self._column_damping.adapt(mean - posterior.coef)
        variance = damping * variance + (1 - damping) * old.variance / (1 + old.variance * precision)
        variance = np.maximum(variance / np.maximum(1 - variance * precision, 1e-12), self._lowest)
        variance[n_features:] = np.maximum(prior.variances[0, n_features:], self._lowest)

        departure = ((np.maximum(variance, old.variance) - prior.variances[0]) * gaussian.information)[:n_features]
        departure = self._departure = np.maximum(departure, _MEMORY * self._departure)
        count = self._n_active
        active = np.argpartition(-departure, count - 1)[:count] if count else np.empty(0, dtype=int)
        active = active[np.argsort(-departure[active], kind="stable")]
        variance = gaussian.tied(variance, active)
        mean = posterior.coef + np.minimum(damping, self._row_damping.size)[:, None] * (mean - posterior.coef)
        mean -= variance[:, None] * (shift - precision[:, None] * mean)
        mean[n_features:] = 0.0
        if count:
            own = old.variance[active], old.mean[active]
            update_in_turn(
                np.ascontiguousarray(gaussian.joint_information(active)),
                posterior.rows.column_slope[active],
                *own,
                *(values.T.copy() for values in prior.of(active)),
                self._lowest,
                _WIDEST_SITE,
                damping[active],
            )
            variance[active], mean[active] = own
        return variance, mean, active


def _log_overlap(mean: np.ndarray, variance: np.ndarray, shift: np.ndarray, precision: np.ndarray) -> float:
    """Return the sum over rows of log ∫ N(x; mean, variance) exp(shift · x - precision |x|² / 2) dx."""
    spread = 1 + variance * precision
    quadratic = 2 * np.vecdot(shift, mean) + variance * np.vecdot(shift, shift) - precision * np.vecdot(mean, mean)
    return float(np.sum(quadratic / spread - mean.shape[1] * np.log(spread)) / 2)
