"""Cross-validated predictions of an outcome, from the features and from the covariates alone."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.metrics import log_loss, r2_score, roc_auc_score

from ..data.folds import assign_folds
from ..data.table import NamedTable
from ..errors import InputError

FOLDS = 5


class Validation(NamedTuple):
    """For classes, each prediction is a row of probabilities."""

    observed: np.ndarray
    predicted: np.ndarray
    baseline: np.ndarray
    classes: np.ndarray | None
    folds: int

    def measures(self, predicted: np.ndarray) -> dict[str, float]:
        if self.classes is None:
            error = float(np.sqrt(np.mean((self.observed - predicted) ** 2)))
            return {"R²": r2_score(self.observed, predicted), "Root mean squared error": error}
        truth = self.observed[:, None] == self.classes
        return {
            "Share right": float(np.mean(self.classes[predicted.argmax(axis=1)] == self.observed)),
            "AUC": roc_auc_score(truth[:, truth.any(axis=0)], predicted[:, truth.any(axis=0)]),
            "Log loss": log_loss(truth, predicted),
        }


def cross_validate(
    fit: Any, X: NamedTable, y: pd.Series, covariates: pd.DataFrame | None, weight: np.ndarray | None, folds: int
) -> Validation:
    """Each fold has its share of every class. Samples of one name stay together, lest one predict another."""
    classes, observed = fit.classes_ if is_classifier(fit) else None, y.to_numpy()
    groups, rng = pd.factorize(X.index)[0], np.random.default_rng(fit._result.seed)
    fold_of = assign_folds(len(y), folds, rng, groups=groups, strata=None if classes is None else observed)
    if groups.max() + 1 < 2 * folds:
        raise InputError(f"{folds} folds need at least {2 * folds} samples.")
    predicted, baseline = np.zeros((2, len(y)) if classes is None else (2, len(y), len(classes)))
    nothing = NamedTable(np.zeros((len(y), 1)), X.index, pd.Index(["none"]))
    # Predictions settle long before every check of the chains passes.
    quick = clone(fit).set_params(progress=False, num_samples=fit.num_samples or 250)
    plain = clone(quick).set_params(normalize=None, feature_weights=None, num_samples=100)
    coded = None if covariates is None else _as_numbers(covariates)
    for held in (fold_of == fold for fold in range(folds)):
        known, new = (None, None) if coded is None else (coded[~held], coded[held])
        for into, estimator, table in ((predicted, quick, X), (baseline, plain, nothing)):
            with warnings.catch_warnings(action="ignore"):
                estimator.fit(table.rows(~held), observed[~held], known, None if weight is None else weight[~held])
            if classes is None:
                into[held] = estimator.predict(table.rows(held), new)
            else:
                into[np.ix_(held, np.isin(classes, estimator.classes_))] = estimator.predict_proba(
                    table.rows(held), new
                )
    if covariates is None:  # the folds' means differ, and would seem to predict the opposite of the truth
        baseline[:] = baseline.mean(axis=0)
    return Validation(observed, predicted, baseline, classes, folds)


def _as_numbers(covariates: pd.DataFrame) -> pd.DataFrame:
    """Coded once for all folds, since a fold may have a level that the others lack."""
    coded = pd.get_dummies(covariates.reset_index(drop=True), dtype=float).set_axis(covariates.index)
    return coded.set_axis([f"c{at}" for at in range(coded.shape[1])], axis=1)
