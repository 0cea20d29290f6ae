"""Constants of the canonical pair's prior, which its sampler shares without importing JAX."""

SIZE_DECAY = 0.8  # the prior chance of one more feature in a view, against one fewer
LARGEST_CORRELATION = 0.9999
RIDGE = 0.25  # times the number of features, on the scale of a standardised feature's sum of squares
