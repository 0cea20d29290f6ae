"""A correction of the path's last mode, by a local search over supports of the same size.

Coordinate ascent favours whichever of some correlated columns comes first, and cannot undo that. The search swaps one
feature for another while that lowers the residual sum of squares, and then climbs to the nearest mode. That mode is
taken if ``tuning.score_support`` prefers it by a Bayes factor of 20.
"""

import numpy as np

from ...posterior.corrections import Correction
from ..drivers.ascent import Control
from .design import Design
from .path import Path, Settings, fit_path
from .tuning import STRONG_EVIDENCE, score_support

SWAP_SEARCH = Correction(
    "swap_search",
    "The path's last mode gave way to another mode, found by swapping features, whose support has at least 20 times "
    "the approximate posterior probability.",
)
MAX_SUPPORT = 50  # larger supports are not searched


def search_swaps(
    modes: Path, design: Design, settings: Settings, control: Control, other_start: np.ndarray | None
) -> Path | None:
    """Return the path with a better last mode, searched from its own and from ``other_start``; or ``None``."""
    best, best_score = None, score_support(design, modes.coefs[-1], settings)[0] + STRONG_EVIDENCE
    for coef in [modes.coefs[-1]] if other_start is None else [modes.coefs[-1], other_start]:
        other = fit_path(design, modes.spikes[-1:], settings, control, _after_swaps(design, coef))
        if (score := score_support(design, other.coefs[-1], settings)[0]) > best_score:
            best = other._replace(spikes=modes.spikes, coefs=np.vstack([modes.coefs[:-1], other.coefs]))
            best_score = score
    return best


def _after_swaps(design: Design, coef: np.ndarray) -> np.ndarray:
    """Return the least-squares coefficients on a support of the same size that no single swap improves."""
    chosen, n = np.flatnonzero(coef), len(design.y)
    if not 0 < len(chosen) <= min(MAX_SUPPORT, design.degrees_of_freedom // 2):
        return coef
    products, with_y = design.correlate(design.dense(chosen).T), design.correlate(design.y)
    for _ in range(3 * len(chosen)):
        inverse = np.linalg.pinv(products[chosen], hermitian=True)
        fitted, regression, inverse_diagonal = inverse @ with_y[chosen], products @ inverse, np.diag(inverse)
        # Each column's residual product and variance, with each chosen one left out in turn.
        residual = (with_y - products @ fitted)[:, None] + regression * fitted / inverse_diagonal
        variance = (n - np.sum(regression * products, axis=1))[:, None] + regression**2 / inverse_diagonal
        gain = residual**2 / np.where(variance > 1e-8 * n, variance, np.inf) - fitted**2 / inverse_diagonal
        entering, slot = np.unravel_index(gain.argmax(), gain.shape)
        if gain[entering, slot] <= 1e-9 * design.y @ design.y:
            break
        chosen[slot] = entering
        products[:, slot] = design.correlate(design.dense(chosen[[slot]])[0])
    swapped = np.zeros_like(coef)
    swapped[chosen] = np.linalg.lstsq(products[chosen], with_y[chosen])[0]
    return swapped
