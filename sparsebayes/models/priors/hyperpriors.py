"""The hyperpriors of a spike and slab. This file does not import JAX, so that NumPy code can share them."""

LOG_SLAB_SD = 3.0  # the prior standard deviation of the log of a slab's variance or precision, whose median is 1


def rate_concentrations(n_features: int) -> tuple[float, float]:
    """Return the concentrations of the Beta(1, 1 + √p) prior on an inclusion rate. It expects about √p features."""
    return 1.0, 1 + n_features**0.5
