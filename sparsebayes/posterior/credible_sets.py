"""Credible sets from MCMC draws: sets of correlated features of which at least one is very likely to have an effect.

A set's coverage is the fraction of draws that include at least one of its members. Its purity is the least absolute
correlation between two members. Both terms are those of SuSiE (Wang, Sarkar, Carbonetto and Stephens 2020).
"""

import numpy as np

MIN_PURITY = 0.5  # the least absolute correlation between two members of a set


def find_credible_sets(included: np.ndarray, correlation: np.ndarray, prob: float) -> list[tuple[list[int], float]]:
    """Return disjoint sets with coverage of at least ``prob``, each as its members' positions and its coverage.

    ``included`` is boolean, (draws, features). A set starts from the most probable unassigned feature, and grows
    greedily by the correlated feature that covers most of the remaining draws.
    """
    unassigned, sets = np.ones(included.shape[1], dtype=bool), []
    counts, max_missed = included.sum(axis=0), (1 - prob) * len(included) + 1e-9
    for seed in np.argsort(-counts, kind="stable"):
        if not unassigned[seed]:
            continue
        members, missed = [int(seed)], ~included[:, seed]
        gains = counts - included[~missed].sum(axis=0)
        allowed = unassigned & (np.abs(correlation[seed]) >= MIN_PURITY)
        while 0 < missed.sum() - max_missed <= gains @ allowed:
            members.append(best := int((gains * allowed).argmax()))
            gains -= included[missed & included[:, best]].sum(axis=0)
            missed &= ~included[:, best]
            allowed &= np.abs(correlation[best]) >= MIN_PURITY
        if missed.sum() <= max_missed:
            unassigned[members] = False
            sets.append((members, float(1 - missed.mean())))
    return sets
