"""The default hyperpriors of ``spike_slab_lasso``, apart from JAX so that NumPy code can share them.

The inclusion rate θ has a Beta(1, p) prior, which expects about one effect (Ročková and George 2018). The noise
variance has an inverse-gamma prior of shape ``NOISE_SHAPE``, whose rate the estimator sets to the noise variance at
the mode.
"""

from .priors.expected_effects import concentrations_expecting

NOISE_SHAPE = 1.0
UNPENALIZED_SCALE = 1e3  # of the nearly flat prior of an unpenalised term, in standard deviations of the noise


def inclusion_rate_prior(n_features: int, expected_effects: float | None = None) -> tuple[float, float]:
    """Return the two concentrations of the beta prior on θ."""
    if expected_effects is None:
        return 1.0, float(n_features)
    return concentrations_expecting(expected_effects, n_features)
