"""The seconds that NumPy needs for a fit's matrix products and random numbers alone.

Each function takes the data and a call that makes the fit, from which it learns how many of them the fit needed.
"""

from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from bed_reader import open_bed

from sparsebayes.data.matrix.operator import Matrix
from sparsebayes.genetics import ld_from_plink
from sparsebayes.inference.regression import path

from .common import timed

RNG = np.random.default_rng(0)


def seconds(work: Callable[[], Any]) -> float:
    """The best of several, since a floor should hold no waiting."""
    return min(timed(work)[1] for _ in range(15))


def product(first: np.ndarray, *columns: int) -> float:
    second = np.ones((first.shape[-1], *columns), first.dtype)
    return seconds(lambda: first @ second)


def draws(normal: int, uniform: int = 0) -> float:
    return seconds(lambda: (RNG.standard_normal(normal), RNG.random(uniform)))


def iterations(fit: Any) -> int:
    return fit.n_iter_ * fit.num_chains


def latent(data: dict, make_fit: Callable) -> float:
    """Every product with X, and the draws that a factor fit stores."""
    with (
        mock.patch.object(Matrix, "times", autospec=True, side_effect=Matrix.times) as right,
        mock.patch.object(Matrix, "transpose_times", autospec=True, side_effect=Matrix.transpose_times) as left,
    ):
        stored = make_fit()._result.stored_draws
    size = stored.variables["loadings"].values.size if stored else 0
    sides = ((data["X"], right), (data["X"].T, left))
    return sum(product(X, call.args[1].shape[1]) for X, calls in sides for call in calls.call_args_list) + draws(
        size, size
    )


def factor_gibbs(data: dict, make_fit: Callable) -> float:
    """Two products with X and three of the loadings; three normal and two uniform numbers for each loading."""
    X, fit = data["X"], make_fit()
    (k,), p = fit.column_norms_.shape, X.shape[1]
    return iterations(fit) * (
        product(X, k) + product(X.T, k) + 3 * product(np.ones((p, k)), k) + draws(3 * k * p, 2 * k * p)
    )


def cca(data: dict, make_fit: Callable) -> float:
    """The views' correlations at each permutation, and each feature's odds at each of an iteration's two moves."""
    (X, Y), fit = (data[name] for name in "XY"), make_fit()
    size = 2 * (X.shape[1] + Y.shape[1])
    return (fit.n_permutations + 1) * product(X.T, Y.shape[1]) + fit.num_chains * fit.n_iter_ * draws(0, size)


def lasso_path(data: dict, make_fit: Callable) -> float:
    """One product with X at each spike."""
    with mock.patch.object(path, "coordinate_ascent", side_effect=path.coordinate_ascent) as ascent:
        make_fit()
    return ascent.call_count * product(data["X"].T)


def lasso_gibbs(data: dict, make_fit: Callable) -> float:
    """Two products with X and three random numbers for each coefficient, at each sweep."""
    X = data["X"]
    return iterations(make_fit()) * (product(X) + product(X.T) + draws(X.shape[1], 2 * X.shape[1]))


def summary(data: dict, make_fit: Callable) -> float:
    """One product with the LD at each sweep."""
    return make_fit().n_iter_ * product(data["ld"])


def polygenic(data: dict, make_fit: Callable) -> float:
    """Each block's correlations, and one product with them at each sweep."""
    people, n_iter = open_bed(str(data["reference"])).iid_count, make_fit().n_iter_
    return sum(
        product(np.ones((size, people), np.float32), size) + n_iter * product(np.ones((size, size), np.float32))
        for size in ld_from_plink(str(data["reference"])).block_sizes
    )
