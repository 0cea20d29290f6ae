"""The number of components that exceed what independent features of unequal variance would give.

The model has one noise variance, so its ELBO also rises with every component that merely absorbs differences in noise.
The null value here is the upper edge of the Marchenko-Pastur law for those variances, as in deterministic parallel
analysis (Dobriban and Owen 2019).
"""

import numpy as np
from scipy.optimize import minimize_scalar

from ...posterior.corrections import Correction
from ..latent import cavi
from ..latent.cavi import CaviState
from ..latent.target import Target

PARALLEL_ANALYSIS = Correction(
    "parallel_analysis",
    "Where the features differ in noise, a component is kept only if it also explains more than independent features "
    "would, although the evidence bound favours more components.",
)

# How many times its null value an eigenvalue must be, once earlier components are removed. Real data have a long tail
# of weak correlations, each of which would pass a margin near 1.
DEFLATED_MARGIN = 2.5


def count_significant(state: CaviState, target: Target) -> int:
    """Return the number of components down to the last that passes either of two tests, or all if the noise is even.

    In the first test, a component's variance exceeds the null value of its features. A strong component can hide the
    next from that, so the second test removes the earlier ones first, and asks for a margin.
    """
    selected, n, k = state.inclusion.max(axis=1, initial=0.0) > 0.5, state.df, state.mean.shape[1]
    if not selected.any() or not _noise_is_uneven(state, target):
        return k
    cross = target.matrix.transpose_times(np.linalg.qr(state.scores)[0])[selected]
    squares, count = target.matrix.column_squares[selected], 0
    left, values, _ = np.linalg.svd(cross, full_matrices=False)
    independent = _null_eigenvalue(squares, n)
    for number, explained in enumerate((left * values).T ** 2):
        if explained.sum() > min(independent, DEFLATED_MARGIN * _null_eigenvalue(squares, n - number)):
            count = number + 1
        squares = np.maximum(squares - explained, 1e-300)
    return count


def _noise_is_uneven(state: CaviState, target: Target) -> bool:
    """Return whether the features' residual variances are more dispersed than chi-square sampling would make them."""
    matrix = cavi.working_matrix(state, target)
    cross, gram = matrix.transpose_times(state.scores), cavi.feature_gram(state, matrix)
    squares, df = cavi.expected_residual(state, cross, gram, matrix, target.prior)
    variance = squares / np.maximum(df, 1)
    null_dispersion = np.mean(2 / np.maximum(df, 1))
    return bool(variance.var() / variance.mean() ** 2 > null_dispersion * (1.5 + 4 / np.sqrt(len(variance))))


def _null_eigenvalue(squares: np.ndarray, n: int) -> float:
    """Return the largest squared singular value to expect of independent columns with these sums of squares.

    It is their Marchenko-Pastur edge, raised by the scale of its Tracy-Widom fluctuation.
    """
    shares = squares / squares.max()
    edge = minimize_scalar(lambda u: 1 / u + np.sum(shares / (1 - shares * u)) / n, bounds=(1e-9, 1 - 1e-9))
    return float(edge.fun * squares.max() * (1 + n ** (-2 / 3)))
