"""The rotated data and the prior, as the compiled sampler takes them."""

from typing import NamedTuple

import numpy as np

from ...models.outcome_terms import COVARIATE_SIZE, SizePrior, size_prior, vertices
from .design import Design, Samples
from .problem import Problem

MOST_EFFECTS = 150  # any more are left to the background


class Effects(NamedTuple):
    """All that the moves among large effects need."""

    columns: np.ndarray
    load: np.ndarray  # along each direction: the background's variance, at size one
    baseline_load: np.ndarray  # likewise the covariates', where their prior is proper
    weights: np.ndarray  # of mean one, and zero for a feature that cannot have a large effect
    excluded: float  # the rate's prior count of excluded features, and the number of features
    freedom: int
    room: int
    sizes: SizePrior


class Classes(NamedTuple):
    """For a number, these have no rows."""

    basis: np.ndarray
    labels: np.ndarray
    doubt: np.ndarray  # the likelihood of a wrong label, which is zero but for a fraction of a copy
    vertices: np.ndarray
    copies: np.ndarray  # at the first of a sample's rows, their number; zero at the others


class Target(NamedTuple):
    effects: Effects
    classes: Classes
    response: np.ndarray  # of a number: its coordinates, which are zero along the covariates, in units of ``scale``
    rest: float  # its sum of squares outside the basis
    scale: float
    order: np.ndarray  # of the features, whatever their order in the data


def make_target(problem: Problem, design: Design, samples: Samples, doubt: np.ndarray) -> Target:
    (n, rank), free, usable = design.basis.shape, design.n_free, design.inverse_sd > 0
    y, weights = problem.y[samples.rows], problem.feature_weights * usable
    effects = Effects(
        design.columns,
        design.eigenvalues / max(design.n_usable, 1),
        (np.arange(rank) < free) * (n * COVARIATE_SIZE**2 if problem.n_classes else 0.0),
        weights * (design.n_usable / weights.sum() if weights.any() else 1.0),
        size_prior(problem.n_classes).rate(design.n_usable)[1] + design.n_usable,
        n if problem.n_classes else round(samples.root @ samples.root) - free,
        min(MOST_EFFECTS, int(np.count_nonzero(weights))),
        size_prior(problem.n_classes),
    )
    left = without_covariates(y, design, samples)
    order = np.argsort(design.columns @ (left @ design.basis), kind="stable")
    if problem.n_classes:
        # With the layouts that a number's empty arrays have, so that one compilation serves both.
        basis, corners = map(np.ascontiguousarray, (design.basis, vertices(problem.n_classes)))
        classes = Classes(basis, y, doubt, corners, _copies(basis, y))
        return Target(effects, classes, np.empty((0, rank)), 0.0, 1.0, order)
    scale = float(np.sqrt(left @ left / effects.freedom))
    response = left / scale @ design.basis * (np.arange(rank) >= free)
    rest = float(np.sum((left / scale - design.basis @ response) ** 2))
    none = Classes(np.empty((0, rank)), np.empty(0, dtype=int), np.empty(0), np.empty((0, 1)), np.empty(0, dtype=int))
    return Target(effects, none, response[None], rest, scale, order)


def _copies(basis: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Among few samples, a repeated one is judged without its copies. Among many, repeats are chance."""
    key, copies = basis @ np.cos(np.arange(basis.shape[1])), np.zeros(len(y), dtype=int)
    starts = np.flatnonzero(np.append(True, (np.abs(np.diff(key)) > 1e-9) | (np.diff(y) != 0)))
    copies[starts] = np.diff(starts, append=len(y))
    return copies if len(starts) <= 1.5 * basis.shape[1] and basis.shape[1] > 10 else np.ones_like(copies)


def without_covariates(y: np.ndarray, design: Design, samples: Samples) -> np.ndarray:
    centred, free = (y - np.average(y, weights=samples.root**2)) * samples.root, design.basis[:, : design.n_free]
    return centred - free @ (centred @ free)
