"""Sets of correlated features of which at least one is very likely to matter."""

import numpy as np

WEAKEST_CORRELATION = 0.5  # between any two members


def find_credible_sets(included: np.ndarray, correlation: np.ndarray, prob: float) -> list[tuple[list[int], float]]:
    """Disjoint sets, each with the share of draws that include a member. ``included`` is draws by features.

    A set grows from the likeliest free feature, by whichever correlated one covers most of the remaining draws.
    """
    free, sets = np.ones(included.shape[1], dtype=bool), []
    for seed in np.argsort(-included.mean(axis=0), kind="stable"):
        if not free[seed]:
            continue
        members, missed = [int(seed)], ~included[:, seed]
        allowed = free & (np.abs(correlation[seed]) >= WEAKEST_CORRELATION)
        if included[:, allowed].any(axis=1).mean() < prob:
            continue
        while 1 - missed.mean() < prob and (gains := included[missed].sum(axis=0) * allowed).any():
            members.append(best := int(gains.argmax()))
            missed &= ~included[:, best]
            allowed &= np.abs(correlation[best]) >= WEAKEST_CORRELATION
        if 1 - missed.mean() >= prob:
            free[members] = False
            sets.append((members, float(1 - missed.mean())))
    return sets
