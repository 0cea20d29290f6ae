"""What the estimators of an outcome share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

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
    predict: Callable[..., np.ndarray]

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, covariates: Any = None) -> float:
        """Return R² or, for a classifier, the accuracy. As in ``fit``, samples are matched by name."""
        predicted = self.predict(X, covariates=covariates)
        weight = None if sample_weight is None else one_for_each(X, sample_weight, "sample_weight")
        return self._score(X, y, predicted, weight)

    def credible_sets(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Return sets of interchangeable features, each of which holds a real effect with at least this probability.

        Each member has a row, with its ``set``, ``feature`` and ``inclusion_prob``, and the set's ``coverage``.
        """
        tails(ci_prob)
        result, names = self._posterior("Credible sets"), self._names("feature")
        inclusion = np.pad(result.inclusion_prob, (0, len(names) - len(result.inclusion_prob)), constant_values=1.0)
        return sets_table(result.sets(ci_prob), names, inclusion)

    def to_arviz(self, X: Any = None, y: Any = None, covariates: Any = None) -> "xr.DataTree":
        """Return the labelled draws and their prior.

        Given samples, the tree also has their ``observed_data``, ``log_likelihood``, ``posterior_predictive`` and
        ``prior_predictive``. Classes are numbered as in ``classes_``.
        """
        if (X is None) != (y is None):
            raise InputError("Give both X and y, or neither.")
        if X is None:
            return super().to_arviz()
        index = row_index(X)
        return self._checked_tree(self._checked(X, y, covariates), None if index is None else as_names(index))

    @staticmethod
    def _score(X: Any, y: Any, predicted: np.ndarray, weight: Any) -> float:
        from sklearn.metrics import r2_score  # whose import takes longer than many a fit

        return float(r2_score(check_response(X, y), predicted, sample_weight=weight))

    def _checked(self, X: Any, y: Any, covariates: Any) -> Checked:
        """Return the draws with these samples' log likelihood and replicates."""
        raise NotImplementedError

    def _posterior(self, wanted: str) -> Any:
        """Return the result if it has a posterior. Otherwise raise an error that names what was ``wanted``."""
        return self._result
