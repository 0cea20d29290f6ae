"""The slabs of ``summary_mixture``, for inference that does without JAX."""

import numpy as np

NARROWEST, NARROWEST_ALONE, STEP = 2.0, 0.016, 5.0  # in noise variances: with a background, and without; a ratio
SLAB_CONCENTRATION = 0.5


def slab_ladder(largest_square: float, has_background: bool = True) -> np.ndarray:
    """Variances in units of the noise's, up to one that can hold a z whose square is this."""
    first = NARROWEST if has_background else NARROWEST_ALONE
    return first * STEP ** np.arange(np.ceil(np.log(max(largest_square, 100.0) / (2 * first)) / np.log(STEP)) + 1)
