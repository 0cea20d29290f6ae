"""Bayesian false discovery rates from inclusion probabilities (Newton et al. 2004)."""

import numpy as np


def q_values(inclusion: np.ndarray) -> np.ndarray:
    """Return each entry's q-value: the mean of ``1 - inclusion`` over the entries that are at least as probable."""
    local_fdr = np.sort(1 - inclusion)
    last_tied = np.searchsorted(local_fdr, 1 - inclusion, side="right")
    return np.cumsum(local_fdr)[last_tied - 1] / last_tied
