"""The split of samples into folds, for every cross-validation in the package."""

import numpy as np


def assign_folds(
    n_samples: int,
    n_folds: int,
    rng: np.random.Generator,
    *,
    groups: np.ndarray | None = None,
    strata: np.ndarray | None = None,
) -> np.ndarray:
    """Return each sample's fold, from 0 to ``n_folds - 1``, as an array of shape ``(n_samples,)``.

    Samples with the same label in ``groups`` share a fold, and the folds' numbers of groups differ by at most one.
    Each label in ``strata`` is spread as evenly over the folds. A group counts in the stratum of its first sample.
    """
    labels = np.arange(n_samples) if groups is None else groups
    _, first_sample, group_of = np.unique(labels, return_index=True, return_inverse=True)
    rank = rng.permutation(len(first_sample))
    if strata is not None:
        stratum = np.unique(strata, return_inverse=True)[1][first_sample]
        rank = np.argsort(np.lexsort((rank, stratum)))
    return rank[group_of] % n_folds
