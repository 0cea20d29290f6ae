"""A tiny pair of tables, and the forms that the algorithms take tables in."""

import numpy as np

from sparsebayes.inference.cca.ridge import PrincipalAxes, RidgeCca
from sparsebayes.inference.cca.target import Views

RNG = np.random.default_rng(0)
SHARED = RNG.normal(size=(25, 1))
X, Y = RNG.normal(size=(25, 3)) + SHARED * [1.5, 1.2, 0], RNG.normal(size=(25, 2)) + SHARED * [1.2, 0.3]


def views_of(X, Y):
    centred = np.hstack([X, Y]) - np.hstack([X, Y]).mean(axis=0)
    return Views.from_rows(np.ascontiguousarray((centred / np.linalg.norm(centred, axis=0)).T), X.shape[1])


def ridge_of(views, ridge=0.25):
    axes = [PrincipalAxes.of(views.rows[part], views.rows.shape[1], ridge) for part in views.split()]
    return RidgeCca.of_all_samples(axes, views.bases)
