"""What estimators of the form ``X = mean + scores @ loadings.T + noise`` share."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..data.containers import is_chunked
from ..data.matrix.chunked import map_rows
from ..data.matrix.reading import read_cells
from ..data.validation import Labelled, as_names, check_matrix, refuse_empty, refuse_missing
from ..errors import InputError
from ..inference.latent.problem import Problem
from ..inference.latent.result import LatentResult
from .annotation import annotate
from .base import Estimator, Fitted, Inputs


class LatentEstimator(TransformerMixin, Estimator):
    _result: Fitted[LatentResult] = Fitted(LatentResult)
    _scanpy_key: ClassVar[str]
    _missing_advice: ClassVar[str]

    def transform(self, X: Any) -> np.ndarray:
        """Each sample's scores; where cells are missing, their expectation given the rest."""
        result = self._result
        return self._by_sample(result.scores, X, len(result.components), allow_missing=self._takes_missing())

    def impute(self, X: Any) -> Any:
        """The fitted features of ``X``, with each missing cell at its expectation given the sample's other cells.

        A DataFrame gives a DataFrame, and a tall Dask array another that is not yet computed.
        """
        data, impute = self._check_samples(X), partial(_on_rows, self._result.imputed, True)
        if is_chunked(data.values):
            return map_rows(impute, data, (data.values.shape[1],))
        if not isinstance(X, pd.DataFrame):
            return impute(data)
        same = np.array_equal(as_names(X.columns), np.asarray(data.features))
        return pd.DataFrame(impute(data), X.index, X.columns if same else data.features)

    def annotate(self, adata: Any, key: str | None = None) -> None:
        """Write scores, components and inclusion probabilities into an AnnData, where scanpy looks for them.

        ``key`` is ``"pca"`` or ``"fa"`` unless given. Earlier results under it are replaced.
        """
        check_is_fitted(self)
        annotate(self, adata, key or self._scanpy_key)

    def score_samples(self, X: Any) -> np.ndarray:
        """Each sample's log density under the fitted normal, over its observed features that were not constant."""
        return self._by_sample(self._result.log_densities, X)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log density of the samples: higher is better."""
        return float(self.score_samples(X).mean())

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the components."""
        self._inputs.check_features(input_features)
        return self._names("component")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self._takes_missing()
        return tags

    def _takes_missing(self) -> bool:
        raise NotImplementedError

    def _check_training(self, X: Any, allow_chunks: bool) -> Labelled:
        data = check_matrix(X, min_samples=3, layer=self.layer, allow_missing=True, allow_chunks=allow_chunks)
        if not self._takes_missing():
            refuse_missing(data, "X", self._missing_advice)
        refuse_empty(data, "X", "column", "row")
        return data

    @staticmethod
    def _problem(data: Labelled, inputs: Inputs) -> Problem:
        return Problem(read_cells(data), inputs.features)

    def _check_samples(self, X: Any) -> Labelled:
        return self._check_new(X, allow_missing=True, allow_chunks=True)

    def _by_sample(self, method: Callable, X: Any, *shape: int, allow_missing: bool = True) -> np.ndarray:
        data, function = self._check_samples(X), partial(_on_rows, method, allow_missing)
        return map_rows(function, data, shape).compute() if is_chunked(data.values) else function(data)

    def _check_scores(self, scores: Any) -> np.ndarray:
        names = self._names("component")
        if not len(names) and np.shape(scores)[1:] == (0,):
            return np.zeros(np.shape(scores))
        named = isinstance(scores, pd.DataFrame) and scores.columns.isin(names).any()
        values = check_matrix(scores, name="scores", features=names if named else None).values
        if values.shape[1] != len(names):
            raise InputError(f"scores has {values.shape[1]} columns, but the fit has {len(names)} components.")
        return values


def _on_rows(method: Callable[[Any, bool], np.ndarray], allow_missing: bool, data: Labelled) -> np.ndarray:
    if not allow_missing:
        refuse_missing(data, "X", "Fill them with this fit's impute first.")
    refuse_empty(data, "X", "row")
    return method(data.values, data.n_missing > 0)
