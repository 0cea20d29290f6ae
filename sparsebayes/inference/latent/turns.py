"""Large turns of pairs of axes, between optima that coordinate ascent cannot cross."""

import itertools

import numpy as np

from .cavi import CaviState
from .target import Prior

ANGLES = np.radians(np.arange(-44, 46, 2))
_AXES = np.array([[np.cos(ANGLES), -np.sin(ANGLES)], [np.sin(ANGLES), np.cos(ANGLES)]]).mT
SMALLEST_TURN = np.radians(5)
MOST_ROWS = 500  # that judge one pair


def best_turns(state: CaviState, prior: Prior) -> np.ndarray | None:
    """A rotation of disjoint pairs of components that promises sparser loadings, if there is one."""
    (p, k), gains = state.mean.shape, []
    z_scores = state.mean / np.sqrt(state.variance)
    # The log odds of a loading whose z-score is zero; its square, halved, adds to that.
    base = prior.rate(p).log_odds(state.inclusion) + np.log(state.variance / state.slab_variance) / 2
    for pair in map(list, itertools.combinations(range(k), 2)):
        rows = np.flatnonzero((state.inclusion[:, pair] > 0.5).any(axis=1))
        rows = rows[:: len(rows) // MOST_ROWS + 1]
        odds = base[np.ix_(rows, pair)].mean(axis=1) + (_AXES @ z_scores[np.ix_(rows, pair)].T) ** 2 / 2
        # The small part of log(1 + exp(odds)) needs few digits, and takes most of the time.
        small = np.log1p(np.exp(-np.minimum(np.abs(odds), 40).astype(np.float32)))
        evidence = np.maximum(odds, 0).sum(axis=(0, 2)) + small.sum(axis=(0, 2))
        best = np.argmax(evidence)
        if len(rows) and abs(ANGLES[best]) > SMALLEST_TURN:
            gains.append((evidence[best] - evidence[np.abs(ANGLES) < SMALLEST_TURN].max(), ANGLES[best], pair))
    rotation, free = np.eye(k), set(range(k))
    for _, angle, pair in sorted(gains, reverse=True):
        if free.issuperset(pair):
            rotation[np.ix_(pair, pair)] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
            free -= set(pair)
    return rotation if gains else None
