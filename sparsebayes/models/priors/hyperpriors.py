"""The priors on a spike and slab's own parameters, apart from JAX so that NumPy code can share them."""

LOG_SLAB_SD = 3.0  # of the log of a slab's variance or precision, whose median is 1


def rate_concentrations(n_features: int) -> tuple[float, float]:
    """Of the beta prior on an inclusion rate. It expects about √p features."""
    return 1.0, 1 + n_features**0.5
