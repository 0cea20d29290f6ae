"""Exact, independent draws from ``models.ridge_canonical``.

In the notation of ``ridge``, the whitened weights u and v are unit vectors with density proportional to
exp(scale · u'Kv). On K's singular vectors, with singular values d_j, that is the density of ``directions`` with
κ_j = scale · d_j. What is left of each unit vector lies off the principal axes, in a uniform direction.
"""

from typing import NamedTuple

import numpy as np

from .directions import DirectionSampler, Sphere
from .pairs import with_standard_sign
from .ridge import RidgeCca
from .target import Views


class RidgeDraws(NamedTuple):
    """Arrays with a row for each draw. Log densities are up to a constant."""

    weights: np.ndarray  # (draws, p), for variates of unit length
    correlation: np.ndarray  # of those variates, after deflation
    log_likelihood: np.ndarray
    log_prior: np.ndarray  # of the weights, against the uniform distribution on the ellipsoid of unit variance


class RidgePosterior:
    """The posterior of one pair. ``views`` has the features' correlations, with the same pairs deflated as ``cca``.

    ``slope`` is that of the normal log likelihood in the correlation, and sets the model's ``scale``. On the tangent
    plane at the mode, the likelihood gives each whitened weight the ``precision`` T = slope · d_1. A sphere of many
    dimensions also draws u away from the mode, to cos² ≈ T / (T + p − 1), and so weakens its pull on v. At a scale of
    ``slope`` the posterior of wide views would thus fall back to the prior. The scale that keeps the precision at T is

        scale = √((T + px − 1)(T + py − 1)) / d_1,

    which tends to ``slope`` as the samples outnumber the features.
    """

    def __init__(self, cca: RidgeCca, views: Views, slope: float) -> None:
        left, self.singular_values, right = np.linalg.svd(cca.whitened_correlations())
        self._axes, self._views = cca.axes, views
        # Row j of a view's matrix has the weights of singular vector j, as coefficients of the principal axes.
        self._coefs = [left.T @ cca.whiteners[0], right @ cca.whiteners[1]]
        self._mode_lengths = [
            max(float(np.linalg.norm(coefs[0] @ scores)), 1e-300)
            for coefs, scores in zip(self._coefs, cca.scores, strict=True)
        ]
        mode = np.concatenate([self.singular_weights(view, slice(1))[0] for view in range(2)])
        self.mode = with_standard_sign(mode, views.n_x)
        if self.mode @ mode < 0:
            self._coefs = [-coefs for coefs in self._coefs]
        self._spheres = Sphere(*cca.axes[0].loadings.shape), Sphere(*cca.axes[1].loadings.shape)
        largest = max(float(self.singular_values[0]), 1e-12)
        self.precision = max(slope * largest, 1.0)
        self.scale = float(np.sqrt(np.prod([self.precision + sphere.n_dims - 1 for sphere in self._spheres]))) / largest
        self._posterior = DirectionSampler(self.scale * self.singular_values, self._spheres)

    def singular_weights(self, view: int, pairs: slice) -> np.ndarray:
        """Return one view's weights for these singular vectors of K, as rows, on the scale of ``mode``."""
        return self._coefs[view][pairs] @ self._axes[view].loadings.T / self._mode_lengths[view]

    def sample(self, rng: np.random.Generator, count: int) -> RidgeDraws:
        """Return ``count`` posterior draws, with their signs aligned to the mode."""
        return self._draws(rng, self._posterior.sample(rng, count))

    def sample_prior(self, rng: np.random.Generator, count: int) -> RidgeDraws:
        """Return ``count`` draws from the prior, under which both directions are uniform."""
        directions = []
        for sphere in self._spheres:
            normals = rng.standard_normal((count, sphere.n_kept))
            directions.append(normals / np.sqrt(np.vecdot(normals, normals) + sphere.remainder(rng, count))[:, None])
        return self._draws(rng, (directions[0], directions[1]))

    def _draws(self, rng: np.random.Generator, directions: tuple[np.ndarray, np.ndarray]) -> RidgeDraws:
        (u, v), views, shared = directions, self._views, len(self.singular_values)
        weights, variates, log_prior = np.empty((len(u), len(views.rows))), [], np.zeros(len(u))
        for view, (part, basis) in enumerate(zip(views.split(), views.bases, strict=True)):
            on_ellipsoid = self._weights(rng, view, directions[view])
            variate = on_ellipsoid @ views.rows[part]
            lengths = np.maximum(np.linalg.norm(variate, axis=1, keepdims=True), 1e-300)
            weights[:, part] = on_ellipsoid / lengths
            variates.append((variate - variate @ basis @ basis.T) / lengths)
            log_prior += on_ellipsoid.shape[1] * np.log(lengths[:, 0])
        log_likelihood = self.scale * (u[:, :shared] * v[:, :shared]) @ self.singular_values
        return RidgeDraws(weights, np.vecdot(*variates), log_likelihood, log_prior)

    def _weights(self, rng: np.random.Generator, view: int, directions: np.ndarray) -> np.ndarray:
        """Return one view's weights on the ridge ellipsoid, from their coordinates on K's singular vectors."""
        (loadings, _, penalty), coefs = self._axes[view], directions @ self._coefs[view]
        if loadings.shape[0] == loadings.shape[1]:
            return coefs @ loadings.T
        normals = rng.standard_normal((len(directions), len(loadings)))
        on_axes = normals @ loadings
        off_axes_squares = np.maximum(np.vecdot(normals, normals) - np.vecdot(on_axes, on_axes), 1e-300)
        remainder = np.maximum(1 - np.vecdot(directions, directions), 0.0)
        stretch = np.sqrt(remainder / (penalty * off_axes_squares))[:, None]
        return stretch * normals + (coefs - stretch * on_axes) @ loadings.T
