"""Adding, one at a time, the feature that most lowers the error of predicting the targets.

All subsamples advance together, so that a step is one pass over the data. Each step is a column of a pivoted Cholesky
factorisation, of which only the part on the chosen features is kept.
"""

import numpy as np

from .covariance import Covariances

_NEGLIGIBLE = 1e-9  # of a feature's variance, or of the targets'


class Search:
    """``targets`` is ``X @ weights`` on complete data. Subsample 0 must be all samples; the others hold some out."""

    def __init__(
        self, covariances: Covariances, weights: np.ndarray, targets: np.ndarray, eligible: np.ndarray
    ) -> None:
        self._covariances, self._weights = covariances, weights
        count, n = covariances.taken.shape
        self._targets = covariances.centred(np.broadcast_to(targets.T, (count, *targets.T.shape)))
        self._residuals, self._total = self._targets.copy(), self._held_out_squares(self._targets)
        self._explained = np.stack([np.sum(self._with_targets(b) ** 2, axis=0) for b in range(count)])
        self._left = covariances.variance.copy()
        self._eligible = np.tile(eligible, (count, 1))
        self._scale = np.sum(targets.var(axis=0))
        # Orthonormal combinations of the chosen features: their values in the samples, and their coefficients.
        self._values, self._combinations = np.empty((count, 0, n)), np.empty((count, 0, 0))
        self.chosen = np.empty((count, 0), dtype=int)  # -1 where a subsample had nothing more to add
        self.shares: list[float] = []

    def step(self, forced: int | None = None) -> bool:
        """Returns whether the list for all samples grew."""
        covariances, each = self._covariances, np.arange(len(self.chosen))
        usable = self._left > _NEGLIGIBLE * covariances.variance + 1e-300
        gain = np.where(usable & self._eligible, self._explained, 0.0) / np.where(usable, self._left, 1.0)
        best = gain.argmax(axis=1) if forced is None else np.full(len(each), forced)
        adds = usable[each, best] & ((gain[each, best] > _NEGLIGIBLE * self._scale) | (forced is not None))
        if forced is None and not adds[0]:
            return False
        self.chosen = np.column_stack([self.chosen, np.where(adds | (forced is not None), best, -1)])
        self._eligible[each, best] = False
        values, combination = self._orthonormal(best, adds)
        own_noise = combination * np.take_along_axis(covariances.noise, self.chosen, axis=1)
        coef = np.matvec(self._targets, covariances.middle(values[:, None])[:, 0])
        coef += np.vecmat(own_noise, self._weights[self.chosen])
        vectors = np.stack([values, np.vecmat(coef, self._residuals)], axis=1)
        overlap, along = covariances.with_features(vectors).swapaxes(0, 1)
        along += covariances.noise * (coef @ self._weights.T)
        self._explained += overlap * (overlap * np.sum(coef**2, axis=1, keepdims=True) - 2 * along)
        self._left -= overlap**2
        self._residuals -= coef[:, :, None] * values[:, None]
        self.shares.append(1 - self._held_out_squares(self._residuals) / max(self._total, 1e-300))
        return True

    def cut(self, length: int) -> None:
        """Forget the later steps. No more can then be taken."""
        self.chosen, self.shares = self.chosen[:, :length], self.shares[:length]
        self._values, self._combinations = self._values[:, :length], self._combinations[:, :length, :length]

    def replacements(self) -> tuple[np.ndarray, np.ndarray]:
        """For each listed feature and every other: their correlation, and how much of its part the other could take."""
        covariances, listed, root = self._covariances, self.chosen[0], self._combinations[0]
        overlaps = covariances.with_features(self._values[:1], slice(1))[0]
        columns = covariances.matrix.columns(listed)
        sd = np.sqrt(np.maximum(covariances.variance[0], 1e-300))
        correlation = covariances.matrix.transpose_times(columns).T / len(columns) / sd / sd[listed, None]
        with_targets = self._with_targets(0)
        coef = root @ with_targets[:, listed].T
        residual, precision = with_targets - coef.T @ overlaps, np.maximum(np.sum(root**2, axis=0), 1e-300)[:, None]
        # Were a listed feature taken out, this much of each other feature, and of the targets, would be freed.
        freed, own = root.T @ overlaps / np.sqrt(precision), root.T @ coef / np.sqrt(precision)
        loss = np.maximum(np.sum(own**2, axis=1, keepdims=True), 1e-300)
        gain = np.sum(residual**2, axis=0) + 2 * freed * (own @ residual) + freed**2 * loss
        share = gain / np.maximum(sd**2 - np.sum(overlaps**2, axis=0) + freed**2, 1e-9 * sd**2) / loss
        share[:, listed] = 0.0
        return correlation, share

    def _with_targets(self, b: int) -> np.ndarray:
        own = slice(b, b + 1)
        return (
            self._covariances.with_features(self._targets[own], own)[0] + self._covariances.noise[b] * self._weights.T
        )

    def _orthonormal(self, best: np.ndarray, adds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        covariances = self._covariances
        values = covariances.centred(covariances.matrix.columns(best).T)
        overlaps = np.matvec(self._values, covariances.middle(values[:, None])[:, 0])
        values = values - np.vecmat(overlaps, self._values)
        combination = np.column_stack([-np.vecmat(overlaps, self._combinations), np.ones(len(best))])
        size = np.vecdot(values, covariances.middle(values[:, None])[:, 0])
        size += np.sum(combination**2 * np.take_along_axis(covariances.noise, self.chosen, axis=1), axis=1)
        scale = (adds / np.sqrt(np.maximum(size, 1e-300)))[:, None]
        self._values = np.concatenate([self._values, (values * scale)[:, None]], axis=1)
        self._combinations = np.pad(self._combinations, [(0, 0), (0, 1), (0, 1)])
        self._combinations[:, -1] = combination * scale
        return self._values[:, -1], self._combinations[:, -1]

    def _held_out_squares(self, residuals: np.ndarray) -> float:
        return float(np.sum(np.einsum("bmn,bmn->bn", residuals, residuals) * ~self._covariances.taken))
