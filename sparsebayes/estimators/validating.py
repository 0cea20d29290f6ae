"""Cross-validated predictions of an outcome, from the features and from the covariates alone."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..data.folds import assign_folds
from ..data.table import NamedTable
from ..errors import InputError
from ..models.likelihoods import Likelihood
from .outcome import OutcomeEstimator

FOLDS = 5


class Validation(NamedTuple):
    """Each forecast has a row for each sample, from a fit that did not see it, and the likelihood's columns."""

    likelihood: Likelihood
    y: np.ndarray  # as the likelihood encodes it
    forecast: np.ndarray
    baseline: np.ndarray  # the forecast without the features
    n_folds: int

    def metrics(self, forecast: np.ndarray) -> dict[str, float]:
        return self.likelihood.metrics(self.y, forecast)


def cross_validate(
    fit: OutcomeEstimator,
    X: NamedTable,
    y: pd.Series,
    covariates: pd.DataFrame | None,
    weight: np.ndarray | None,
    n_folds: int,
) -> Validation:
    """Refit in stratified folds. Samples of one name stay together, so that none is predicted by its own copy."""
    likelihood, observed, groups = fit._result.likelihood, y.to_numpy(), pd.factorize(X.index)[0]
    if groups.max() + 1 < 2 * n_folds:
        raise InputError(f"{n_folds} folds need at least {2 * n_folds} samples.")
    encoded, rng = likelihood.encode(observed), np.random.default_rng(fit._result.seed)
    fold_of = assign_folds(len(y), n_folds, rng, groups=groups, strata=likelihood.strata(encoded))
    forecast, baseline = np.zeros((2, len(y), len(likelihood.forecast_names)))
    no_features = NamedTable(np.zeros((len(y), 1)), X.index, pd.Index(["none"]))
    # Predictions settle long before every check of the chains passes.
    quick = clone(fit).set_params(progress=False, num_samples=fit.num_samples or 250)
    plain = clone(quick).set_params(normalize=None, feature_weights=None, expected_effects=None, num_samples=100)
    coded = None if covariates is None else _as_numbers(covariates)
    for held in (fold_of == fold for fold in range(n_folds)):
        known, new = (None, None) if coded is None else (coded[~held], coded[held])
        for into, estimator, table in ((forecast, quick, X), (baseline, plain, no_features)):
            with warnings.catch_warnings(action="ignore"):
                estimator.fit(table.rows(~held), observed[~held], known, None if weight is None else weight[~held])
            # A fold may lack a class, which then has no column.
            columns = np.isin(likelihood.forecast_names, estimator._result.likelihood.forecast_names)
            into[np.ix_(held, columns)] = estimator._forecast(table.rows(held), new)
    if covariates is None:  # the folds' means differ, and would seem to predict the opposite of the truth
        baseline[:] = baseline.mean(axis=0)
    return Validation(likelihood, encoded, forecast, baseline, n_folds)


def _as_numbers(covariates: pd.DataFrame) -> pd.DataFrame:
    """Return the covariates with a dummy column for every level, since a fold may have one that the others lack."""
    coded = pd.get_dummies(covariates.reset_index(drop=True), dtype=float).set_axis(covariates.index)
    return coded.set_axis([f"c{at}" for at in range(coded.shape[1])], axis=1)
