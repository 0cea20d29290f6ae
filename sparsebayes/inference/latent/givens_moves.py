"""Givens rotations of pairs of components, which move between local optima that coordinate ascent cannot cross.

For each pair and each angle on a grid, the rotated z-scores z of the loadings are scored by the log evidence ``Σ log(1
+ exp(a + z² / 2))``, where a is the log odds of including a loading whose z-score is zero.
"""

import itertools

import numpy as np

from .cavi import CaviState
from .target import Prior

ANGLES = np.radians(np.arange(-42, 46, 3))
_AXES = np.array([[np.cos(ANGLES), -np.sin(ANGLES)], [np.sin(ANGLES), np.cos(ANGLES)]], np.float32).mT
MIN_ANGLE = np.radians(5)
MAX_ROWS = 500  # on which one pair is scored


def best_givens_rotation(state: CaviState, prior: Prior) -> np.ndarray | None:
    """Return a (k, k) rotation of disjoint pairs of components that promises sparser loadings, or ``None``."""
    (p, k), gains = state.mean.shape, []
    # A proposal needs few digits.
    z_scores = (state.mean / np.sqrt(2 * state.variance)).T.astype(np.float32)
    # The log odds of a loading whose z-score is zero; its square, halved, adds to that.
    null_log_odds = (
        prior.rate(p).log_odds(state.inclusion) + np.log(state.variance / prior.per_feature(state.slab_variance)) / 2
    )
    null_log_odds, included = null_log_odds.T.astype(np.float32), state.inclusion.T > 0.5
    for pair in map(list, itertools.combinations(range(k), 2)):
        rows = np.flatnonzero(included[pair[0]] | included[pair[1]])
        rows = rows[:: len(rows) // MAX_ROWS + 1]
        log_odds = null_log_odds[pair][:, rows].mean(axis=0) + np.square(_AXES @ z_scores[pair][:, rows])
        # Within 0.03 of log(1 + exp(odds)), less a part that no rotation changes.
        near = np.maximum(1 - (size := np.abs(log_odds)) / 4.4, 0)
        evidence = (size / 2 + 0.69 * near * near * near).sum(axis=(0, 2), dtype=np.float64)
        best = np.argmax(evidence)
        if len(rows) and abs(ANGLES[best]) > MIN_ANGLE:
            gains.append((evidence[best] - evidence[np.abs(ANGLES) < MIN_ANGLE].max(), ANGLES[best], pair))
    rotation, unrotated = np.eye(k), set(range(k))
    for _, angle, pair in sorted(gains, reverse=True):
        if unrotated.issuperset(pair):
            rotation[np.ix_(pair, pair)] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
            unrotated -= set(pair)
    return rotation if gains else None
