"""Large turns of pairs of axes, between optima that coordinate ascent cannot cross."""

import itertools

import numpy as np

from .cavi import CaviState
from .target import Prior

ANGLES = np.radians(np.arange(-42, 46, 3))
_AXES = np.array([[np.cos(ANGLES), -np.sin(ANGLES)], [np.sin(ANGLES), np.cos(ANGLES)]], np.float32).mT
SMALLEST_TURN = np.radians(5)
MOST_ROWS = 500  # that judge one pair


def best_turns(state: CaviState, prior: Prior) -> np.ndarray | None:
    """A rotation of disjoint pairs of components that promises sparser loadings, if there is one."""
    (p, k), gains = state.mean.shape, []
    # A proposal needs few digits.
    z_scores = (state.mean / np.sqrt(2 * state.variance)).T.astype(np.float32)
    # The log odds of a loading whose z-score is zero; its square, halved, adds to that.
    base = prior.rate(p).log_odds(state.inclusion) + np.log(state.variance / prior.spread(state.slab_variance)) / 2
    base, included = base.T.astype(np.float32), state.inclusion.T > 0.5
    for pair in map(list, itertools.combinations(range(k), 2)):
        rows = np.flatnonzero(included[pair[0]] | included[pair[1]])
        rows = rows[:: len(rows) // MOST_ROWS + 1]
        odds = base[pair][:, rows].mean(axis=0) + np.square(_AXES @ z_scores[pair][:, rows])
        # Within 0.03 of log(1 + exp(odds)), less a part that no turn changes.
        near = np.maximum(1 - (size := np.abs(odds)) / 4.4, 0)
        evidence = (size / 2 + 0.69 * near * near * near).sum(axis=(0, 2), dtype=np.float64)
        best = np.argmax(evidence)
        if len(rows) and abs(ANGLES[best]) > SMALLEST_TURN:
            gains.append((evidence[best] - evidence[np.abs(ANGLES) < SMALLEST_TURN].max(), ANGLES[best], pair))
    rotation, free = np.eye(k), set(range(k))
    for _, angle, pair in sorted(gains, reverse=True):
        if free.issuperset(pair):
            rotation[np.ix_(pair, pair)] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
            free -= set(pair)
    return rotation if gains else None
