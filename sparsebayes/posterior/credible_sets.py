"""Sets of correlated features of which at least one is very likely to matter."""

import numpy as np

WEAKEST_CORRELATION = 0.5  # between any two members


def find_credible_sets(included: np.ndarray, correlation: np.ndarray, prob: float) -> list[tuple[list[int], float]]:
    """Disjoint sets, each with the share of draws that include a member. ``included`` is draws by features.

    A set grows from the likeliest free feature, by whichever correlated one covers most of the remaining draws.
    """
    free, sets = np.ones(included.shape[1], dtype=bool), []
    counts, most_missed = included.sum(axis=0), (1 - prob) * len(included) + 1e-9
    for seed in np.argsort(-counts, kind="stable"):
        if not free[seed]:
            continue
        members, missed = [int(seed)], ~included[:, seed]
        gains = counts - included[~missed].sum(axis=0)
        allowed = free & (np.abs(correlation[seed]) >= WEAKEST_CORRELATION)
        while 0 < missed.sum() - most_missed <= gains @ allowed:
            members.append(best := int((gains * allowed).argmax()))
            gains -= included[missed & included[:, best]].sum(axis=0)
            missed &= ~included[:, best]
            allowed &= np.abs(correlation[best]) >= WEAKEST_CORRELATION
        if missed.sum() <= most_missed:
            free[members] = False
            sets.append((members, float(1 - missed.mean())))
    return sets
