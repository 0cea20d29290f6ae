"""Each component's markers: the features whose correlation with it is credibly large.

Fisher's z of each correlation is taken as normal, under a prior that is a mixture of uniforms about zero. The mixture's
weights are estimated from the component's own correlations by EM, as in adaptive shrinkage (Stephens 2017).
"""

import numpy as np
from scipy.special import ndtr

from ...posterior.corrections import Correction
from .result import LatentResult

MARKER_SHRINKAGE = Correction(
    "marker_shrinkage",
    "In select with min_effect, effect_prob uses a prior that is learnt from the component's own correlations, in "
    "place of the model's slab.",
)

_NEARLY_ONE = 1 - 1e-9
_WIDTHS, _BINS = 30, 60
_DETECTION_LIMIT = 3.0  # standard errors


def correlation_above(
    result: LatentResult, at: tuple[np.ndarray, np.ndarray], threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the correlations of the loadings ``at`` (features, components), and each one's probability of exceeding
    ``threshold`` in size.

    A feature's own variance is used, since PCA's one noise variance would flatter the noisy features. The standard
    error of Fisher's z is the relative error that the posterior gives the loading.
    """
    (feature, component), scaling, n = at, result.scaling, result.scaling.n_samples
    noise = (result.standardized_noise * scaling.scale**2)[feature]
    loadings = result.loadings if result.correction is None else result.loadings @ result.correction
    variance = np.sum(loadings[feature] ** 2, axis=1) + noise if scaling.variance is None else scaling.variance[feature]
    inclusion, mean, relative_error = result.inclusion.T[at], loadings[at], np.full(len(feature), n**-0.5)
    if result.kind != "point":
        mean = mean / inclusion
    if result.slab_sd is not None:
        relative_error = result.slab_sd[at] / np.sqrt(noise)
    z = np.arctanh(np.clip(mean / np.sqrt(variance), -_NEARLY_ONE, _NEARLY_ONE))
    sd = relative_error * np.sqrt((n - 1) / max(n - 3, 1))
    probability = np.empty(len(z))
    for in_component in (component == each for each in np.unique(component)):
        probability[in_component] = probability_above(
            np.abs(z[in_component]), sd[in_component], len(loadings), np.arctanh(threshold)
        )
    return np.tanh(z), np.minimum(probability, inclusion)


def probability_above(z: np.ndarray, sd: np.ndarray, n_features: int, threshold: float) -> np.ndarray:
    """Return the posterior probability that each true |z| exceeds ``threshold``, for one component's selected features.

    The model's single slab would not do as the prior. Where many loadings are small, more lie just under the threshold
    than over it.
    """
    median_sd = float(np.median(sd))
    widths = np.geomspace(median_sd / 4, 1.5 * max(z.max(), median_sd), _WIDTHS)
    # Of a feature that was not selected, it is known only that its correlation does not stand out.
    edges = np.append(0.0, np.linspace(_DETECTION_LIMIT * median_sd, max(z.max(), 4 * median_sd) + 1e-9, _BINS))
    counts = np.histogram(z, edges)[0] + (np.arange(_BINS) == 0) * (n_features - len(z))
    centres = widths[:, None, None] * np.linspace(-1, 1, 201)[:, None]
    likelihood, weights = np.diff(ndtr((edges - centres) / median_sd).mean(axis=1)).T, np.full(_WIDTHS, 1 / _WIDTHS)
    for _ in range(500):
        weights *= (counts / (likelihood @ weights + 1e-300)) @ likelihood / n_features

    ends = np.append(widths, threshold)
    within = ndtr((ends - z[:, None]) / sd[:, None]) - ndtr((-ends - z[:, None]) / sd[:, None])
    small, whole = (mass @ (weights / widths) for mass in (np.minimum(within[:, :-1], within[:, -1:]), within[:, :-1]))
    return np.clip(1 - small / np.maximum(whole, 1e-300), 0.0, 1.0)
