"""The defaults of the canonical pairs' priors, and the terms that their samplers share without importing JAX."""

# A view has k features with prior probability proportional to SIZE_DECAY ** k. The mean is 1 / (1 - 0.8) = 5 features.
SIZE_DECAY = 0.8
# The correlation of a sparse pair is uniform up to this bound, which keeps the likelihood finite.
LARGEST_CORRELATION = 0.9999
# A view of p features has RIDGE * p added to each standardised feature's sum of squares. The penalty grows with p
# because the eigenvalues of a noise matrix do.
RIDGE = 0.25


def ridge_penalty(ridge: float, n_features: int, df: int) -> float:
    """Return λ, which is added to the diagonal of a view's correlation matrix with ``df`` degrees of freedom."""
    return ridge * n_features / df
