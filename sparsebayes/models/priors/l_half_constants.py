"""The L1/2 prior's hyperparameters (Liu et al., section 5). NumPy code shares them, so JAX is not imported."""

import numpy as np

A, C1, C2 = 15.0, 2.3, 0.7


def shrinkage_prior(n_factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the shapes and rates of the priors ``λ_k ~ Gamma(a + k^c1, k^-c2)`` on the columns k = 1, 2, ..."""
    column = np.arange(1.0, n_factors + 1)
    return A + column**C1, column**-C2
