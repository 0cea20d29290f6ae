"""The model's top level, which is set to the mode of its approximate marginal posterior (empirical Bayes).

The mode is that of the logarithms, given that there is a background. At a fixed point of expectation propagation, the
slope of the log evidence is that of the sites' log normalizers with the cavities held still (Seeger 2005). Each round
takes one Newton step, with the outer product of the sites' slopes for the curvature.

That product treats the columns as independent. With far more columns than rows they are not: the background adds to
every row's variance as the noise does, and the data fix only the sum. Where the outcome has a scale, the rows' part of
the curvature therefore lies along the slope of the response's log determinant, and not along the noise alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .columns import Prepared
from .mixture import Mixture

_FLAT_VARIANCE = 1e4  # of a baseline whose prior is flat, in units of the outcome's variance
_NEVER = -1e4  # the log weight of a component that a column does not have
_STEP = 1e-5  # for finite differences
_LOWEST_NOISE, _FARTHEST = np.log(1e-4), 12.0
N_SCALES = 5


class Values(NamedTuple):
    """All but the first are the model function's sites. Each may have a leading axis of draws."""

    noise_sd: np.ndarray  # in units of the outcome's standard deviation; for classes, it only fixes a scale
    background_size: np.ndarray
    effect_size: np.ndarray
    very_large_size: np.ndarray
    group_scale: np.ndarray
    inclusion_rate: np.ndarray  # for each view
    view_shares: np.ndarray

    @classmethod
    def of(cls, logs: np.ndarray) -> "Values":
        rates, shares = _of_views(logs)
        shares = np.exp(shares - shares.max(axis=-1, keepdims=True))
        return cls._make([*np.exp(logs[..., :N_SCALES]).T, expit(rates), shares / shares.sum(axis=-1, keepdims=True)])


class Hyperprior:
    """The prior of the vector of logarithms, and the prior that it gives the coefficients.

    Columns with the same prior form a block. There is one for each view, then the baseline's, and then the groups'.
    """

    def __init__(self, prepared: Prepared, unit: float) -> None:
        arguments, columns, prior = prepared.arguments, prepared.columns, prepared.prior
        self.prior, self.sizes, self.has_features = prior, np.maximum(arguments.view_sizes, 1), columns.n_features > 0
        n_views, n_others = len(self.sizes), columns.shape[1] - columns.n_features
        others = n_views + (np.arange(n_others) >= columns.baseline.shape[1])
        self.blocks = np.concatenate([arguments.views[: columns.n_features], others])
        odds = np.pad(arguments.prior_odds[: columns.n_features], (0, n_others))
        self._log_odds = np.log(odds, where=odds > 0, out=np.full(len(odds), _NEVER))
        self._concentrations = prior.view_concentrations(self.sizes)
        self._very_large_rates = prior.very_large_rates(self.sizes)
        self._is_scale_free = prepared.likelihood.is_scale_free
        n_residuals, size = prepared.likelihood.prior_residuals
        # Weights that count as copies add to the degrees of freedom.
        self._noise_prior = n_residuals + prepared.rows.total_weight - len(prepared.y), n_residuals * (size / unit) ** 2
        scales = [1.0, prior.background_scale, prior.effect_scale, prior.very_large_scale, 1.0]
        self.center = np.log([*scales, *1 / self._concentrations, *np.ones(n_views)])
        sds = [1.0, prior.background_log_sd, prior.effect_log_sd, prior.effect_log_sd]
        self.curvature = np.pad(np.array(sds) ** -2, (0, 1 + 2 * n_views), constant_values=1.0)
        self._at_center = self._of_ratios(self.center)
        self._members = {block: np.flatnonzero(self.blocks == block) for block in np.unique(self.blocks)}

    def log_density(self, logs: np.ndarray) -> np.ndarray:
        """Return the log density relative to that at the centre, but for the noise's. ``logs`` may have many rows."""
        (count, squares), log_sd = self._noise_prior, logs[..., 0]
        return self._of_ratios(logs) - self._at_center - count * log_sd - squares / 2 / np.exp(2 * log_sd)

    def by_block(self, logs: np.ndarray) -> np.ndarray:
        """Return the log weights and variances for each row of ``logs``, as ``(rows, 2, components, blocks)``."""
        prior, values, n_views = self.prior, Values.of(logs), len(self.sizes)
        background = values.background_size**2 * bool(prior.background_prob and self.has_features)
        effect, very_large = (1 + background) * np.array([values.effect_size, values.very_large_size]) ** 2
        of_effects = effect * (self.has_features or not prior.background_prob)
        both = np.zeros((len(logs), 2, 3, n_views + 2))
        weights, variances = both[:, 0], both[:, 1]
        variances[..., :n_views] = (background[:, None] * values.view_shares / self.sizes)[:, None]
        variances[:, 0, -1] = values.group_scale**2
        variances[:, 1:] += np.array([effect, very_large]).T[..., None]
        variances[:, 0, -2] = (
            0.0 if prior.has_flat_baseline else prior.baseline_scale**2 * (1 + background + of_effects)
        )
        variances *= values.noise_sd[:, None, None] ** 2
        variances[:, 0, -2] += _FLAT_VARIANCE * prior.has_flat_baseline
        weights[:, 1, :n_views] = (1 - self._very_large_rates) * values.inclusion_rate
        weights[:, 2, :n_views] = self._very_large_rates
        weights[:, 0] = 1 - weights[:, 1] - weights[:, 2]
        np.log(np.maximum(weights, 1e-300), out=weights)
        return both[:, :, : 2 + (prior.very_large_effects > 0)]

    def signal_variance(self, logs: np.ndarray) -> np.ndarray:
        """Return the prior variance of the features' part of the response, over the noise's, for each row."""
        log_weights, variances = self.by_block(logs)[..., : len(self.sizes)].swapaxes(0, 1)
        return np.sum(np.exp(log_weights) * variances, axis=1) @ self.sizes / np.exp(2 * logs[:, 0])

    def mixture(self, logs: np.ndarray) -> Mixture:
        mixture = Mixture(*self.by_block(logs[None])[0].take(self.blocks, axis=2))
        mixture.log_weights[1:] += self._log_odds
        return mixture

    def newton(
        self,
        logs: np.ndarray,
        probs: np.ndarray,
        variance_slopes: np.ndarray,
        noise_slopes: np.ndarray,
        as_noise: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope of the log posterior, and its curvature.

        ``probs`` and ``variance_slopes`` are each column's slopes in its components' log weights and variances, and
        ``noise_slopes`` are each row's in the logarithm of the noise's standard deviation. ``as_noise`` is the change
        in that logarithm that moves the log determinant as much as a unit of each component's variance does, and is
        ``None`` for classes, whose noise is no parameter.
        """
        steps = _STEP * np.eye(len(logs))
        by_block = self.by_block(np.vstack([logs, logs + steps]))
        jacobian = (by_block[1:] - by_block[0]).reshape(len(logs), -1, by_block.shape[-1]) / _STEP
        slope = np.subtract(*self.log_density(logs + np.array([steps, -steps]))) / _STEP / 2
        curvature, slopes = np.zeros((len(logs),) * 2), np.vstack([probs, variance_slopes])
        of_rows = np.eye(len(logs))[0]
        for block, columns in self._members.items():
            own = jacobian[..., block] @ slopes.take(columns, axis=1)
            slope, curvature = slope + own.sum(axis=1), curvature + own @ own.T
            if as_noise is not None:
                of_rows += jacobian[:, len(probs) :, block] @ as_noise.take(columns, axis=1).sum(axis=1)
        slope[0] += noise_slopes.sum()
        if self._is_scale_free:
            # A common factor changes nothing, so any slope along it is an error, which the capped sites cause.
            slope -= slope[0] * curvature[0] / max(curvature[0, 0], 1e-300)
        curvature += np.diag(self.curvature) + noise_slopes @ noise_slopes * np.outer(of_rows, of_rows)
        curvature[0, 0] += 2 * abs(self._noise_prior[0])
        return slope, curvature + 1e-10 * np.diag(np.diag(curvature))  # so that rounding cannot make it indefinite

    def bounded(self, logs: np.ndarray) -> np.ndarray:
        lowest = np.append(_LOWEST_NOISE, self.center[1:] - _FARTHEST)
        return np.clip(logs, lowest, self.center + _FARTHEST)

    def _of_ratios(self, logs: np.ndarray) -> np.ndarray:
        rates, shares = _of_views(logs)
        of_sizes = -((logs - self.center)[..., 1:4] ** 2) @ self.curvature[1:4] / 2
        of_groups = logs[..., 4] - np.logaddexp(0.0, 2 * logs[..., 4])
        of_rates = rates - (1 + self._concentrations) * np.logaddexp(0.0, rates)
        return of_sizes + of_groups + (of_rates + shares - np.exp(shares)).sum(axis=-1)  # gammas give the Dirichlet


def _of_views(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the logits of the views' inclusion rates, and the logarithms of their shares before normalising."""
    middle = (logs.shape[-1] + N_SCALES) // 2
    return logs[..., N_SCALES:middle], logs[..., middle:]
