"""False discovery rates from inclusion probabilities (Newton et al. 2004)."""

import numpy as np


def q_values(inclusion: np.ndarray) -> np.ndarray:
    """For each entry, the expected share of false ones among those that are at least as probable."""
    false = np.sort(1 - inclusion)
    last_tied = np.searchsorted(false, 1 - inclusion, side="right")
    return np.cumsum(false)[last_tied - 1] / last_tied
