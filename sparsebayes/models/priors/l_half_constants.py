"""The L1/2 prior's hyperparameters (Liu et al., section 5), apart from JAX so that NumPy code can share them."""

import numpy as np

A, C1, C2 = 15.0, 2.3, 0.7


def shrinkage_prior(n_factors: int) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate of each column's gamma prior on λ."""
    column = np.arange(1.0, n_factors + 1)
    return A + column**C1, column**-C2
