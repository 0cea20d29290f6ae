"""What the estimators of an outcome share."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from ..data.joins import row_index
from ..data.outcomes import check_response, one_for_each
from ..data.validation import as_names
from ..errors import InputError
from ..posterior.intervals import tails
from ..posterior.predictive import Checked
from .base import Estimator, sets_table

if TYPE_CHECKING:
    import xarray as xr


class Supervised(Estimator):
    predict: Any

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, covariates: Any = None) -> float:
        """R² or, for classes, the share that are right. As in ``fit``, samples are matched by name."""
        from sklearn.metrics import accuracy_score, r2_score  # whose import takes longer than many a fit

        predicted = self.predict(X, covariates=covariates)
        weight = None if sample_weight is None else one_for_each(X, sample_weight, "sample_weight")
        if is_classifier(self):
            return float(accuracy_score(np.asarray(one_for_each(X, y, "y")), predicted, sample_weight=weight))
        return float(r2_score(check_response(X, y), predicted, sample_weight=weight))

    def credible_sets(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Sets of interchangeable features, each of which holds a real effect with at least this probability.

        A row for each member: its ``set``, ``feature`` and ``inclusion_prob``, and the set's ``coverage``.
        """
        tails(ci_prob)
        result, names = self._posterior("Credible sets"), self._names("feature")
        inclusion = np.pad(result.inclusion_prob, (0, len(names) - len(result.inclusion_prob)), constant_values=1.0)
        return sets_table(result.sets(ci_prob), names, inclusion)

    def to_arviz(self, X: Any = None, y: Any = None, covariates: Any = None) -> "xr.DataTree":
        """Labelled draws. Given samples, also their ``observed_data``, ``posterior_predictive`` and ``log_likelihood``.

        Classes are numbered as in ``classes_``.
        """
        if (X is None) != (y is None):
            raise InputError("Give both X and y, or neither.")
        if X is None:
            return super().to_arviz()
        index = row_index(X)
        return self._checked_tree(self._checked(X, y, covariates), None if index is None else as_names(index))

    def _checked(self, X: Any, y: Any, covariates: Any) -> Checked:
        raise NotImplementedError

    def _posterior(self, wanted: str) -> Any:
        return self._result
