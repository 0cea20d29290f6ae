"""What estimators of the form ``X = mean + scores @ loadings.T + noise`` share."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted

from ..data.chunked import CondensedMatrix, condense, map_rows
from ..data.containers import is_chunked
from ..data.incomplete import IncompleteMatrix, dense_with_gaps, observed_moments
from ..data.likelihood import log_densities
from ..data.matrix import ColumnMoments, Matrix, column_moments
from ..data.memory import require_memory
from ..data.validation import Labelled, as_names, check_matrix, refuse_empty, refuse_missing
from ..errors import InputError, name_some
from ..posterior.draws import Draws, Variable, plan_draws
from ..posterior.intervals import draws_interval, spike_slab_interval, tails
from ..posterior.loadings import Loadings, draw_variational, marginal_sd
from .annotation import annotate
from .base import Estimator

_LOADINGS = ("feature", "component")


class LatentEstimator(TransformerMixin, Estimator):
    _prefix: ClassVar[str]  # of the components' names
    _scanpy_key: ClassVar[str]
    _missing_advice: ClassVar[str]
    _arrays: ClassVar = Estimator._arrays | {
        **dict.fromkeys(["mean_", "scale_", "constant_features_"], ("feature",)),
        **dict.fromkeys(["loadings_", "_slab_mean", "_slab_sd"], _LOADINGS),
        **dict.fromkeys(["components_", "inclusion_prob_", "support_"], _LOADINGS[::-1]),
        **dict.fromkeys(["_mixing", "_correction"], ("source_component", "component")),
    }
    _facts: ClassVar = (*Estimator._facts, "n_samples_", "_shared")

    standardize: bool
    layer: str | None
    noise_variance_: Any
    _shared: bool  # whether all of a feature's loadings are zero together
    _mixing: np.ndarray
    _correction: np.ndarray  # of the factors' sizes, under a prior that biases them
    loadings_: np.ndarray

    def transform(self, X: Any) -> np.ndarray:
        """Each sample's scores; where cells are missing, their expectation given the rest."""
        check_is_fitted(self)
        return self._by_sample(self._transform, X, self.loadings_.shape[1])

    def impute(self, X: Any) -> Any:
        """The fitted features of ``X``, with each missing cell at its expectation given the sample's other cells.

        A DataFrame gives a DataFrame, and a tall Dask array another that is not yet computed.
        """
        data = self._check_samples(X)
        if is_chunked(data.values):
            return map_rows(self._impute, data, (self.n_features_in_,))
        if not isinstance(X, pd.DataFrame):
            return self._impute(data)
        same = np.array_equal(as_names(X.columns), np.asarray(data.features))
        return pd.DataFrame(self._impute(data), X.index, X.columns if same else data.features)

    def annotate(self, adata: Any, key: str | None = None) -> None:
        """Write scores, components and inclusion probabilities into an AnnData, where scanpy looks for them.

        ``key`` is ``"pca"`` or ``"fa"`` unless given. Earlier results under it are replaced.
        """
        check_is_fitted(self)
        annotate(self, adata, key or self._scanpy_key)

    def score_samples(self, X: Any) -> np.ndarray:
        """Each sample's log density under the fitted normal, over its observed features that were not constant."""
        return self._by_sample(self._log_densities, X)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log density of the samples: higher is better."""
        return float(self.score_samples(X).mean())

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the components."""
        check_is_fitted(self)
        _check_feature_names_in(self, input_features, generate_names=False)
        return self._component_names

    @property
    def _component_names(self) -> np.ndarray:
        return np.array([f"{self._prefix}{k + 1}" for k in range(self.loadings_.shape[1])], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self._takes_missing()
        return tags

    def _takes_missing(self) -> bool:
        raise NotImplementedError

    def _scores(self, matrix: Matrix) -> np.ndarray:
        """Of complete, standardised samples."""
        raise NotImplementedError

    def _check_training(self, X: Any, allow_chunks: bool) -> Labelled:
        data = check_matrix(X, min_samples=3, layer=self.layer, allow_missing=True, allow_chunks=allow_chunks)
        if not self._takes_missing():
            refuse_missing(data, "X", self._missing_advice)
        refuse_empty(data, "X", "column", "row")
        return data

    def _check_samples(self, X: Any) -> Labelled:
        return self._check_new(X, allow_missing=True, allow_chunks=True)

    def _by_sample(self, function: Callable[[Labelled], np.ndarray], X: Any, *shape: int) -> np.ndarray:
        data = self._check_samples(X)
        return map_rows(function, data, shape).compute() if is_chunked(data.values) else function(data)

    def _transform(self, data: Labelled) -> np.ndarray:
        if not self._takes_missing():
            refuse_missing(data, "X", "Fill them with this fit's impute first.")
        # Scores are linear in the cells, so those of the expected cells are the expected scores.
        return self._scores(self._standardized(Labelled(self._impute(data), None, None) if data.n_missing else data))

    def _impute(self, data: Labelled) -> np.ndarray:
        values = dense_with_gaps(data.values)
        if not isinstance(matrix := self._standardized(data), IncompleteMatrix):
            return values.copy()
        scores = matrix.score_posterior(*self._standardized_model())[0]
        return np.where(np.isnan(values), scores @ self.loadings_.T + self.mean_, values)

    def _log_densities(self, data: Labelled) -> np.ndarray:
        matrix, (loadings, noise_variance) = self._standardized(data), self._standardized_model()
        return log_densities(matrix, loadings[None], noise_variance[None])[0] - matrix.sum_by_sample(
            self._log_units(1.0)
        )

    def _standardized_noise(self) -> Any:
        return self.noise_variance_

    def _standardized_model(self) -> tuple[np.ndarray, np.ndarray]:
        """The loadings and noise variances of the columns that ``_standardized`` gives."""
        varying = ~self.constant_features_
        noise_variance = np.broadcast_to(self._standardized_noise(), varying.shape)
        return (self.loadings_ / self.scale_[:, None])[varying], noise_variance[varying]

    def _prepare(self, data: Labelled) -> tuple[Matrix, float]:
        """The varying columns with a median variance of one, and the unit that they are then in."""
        self.n_samples_ = data.values.shape[0]
        operator, moments, counts = _read(data)
        variance = moments.sum_squares / np.maximum(counts - 1, 1)
        self.mean_, self.constant_features_ = moments.mean, variance == 0
        varying = ~self.constant_features_
        if not varying.any():
            raise InputError("Every column of X is constant, so there is no variation to analyse.")
        if not varying.all():
            names = self._feature_names[~varying]
            self._alert(f"{len(names)} constant feature(s) were left out and cannot be selected: {name_some(names)}.")
        self.scale_ = np.where(varying & self.standardize, np.sqrt(variance), 1.0)
        unit = 1.0 if self.standardize else float(np.sqrt(np.median(variance[varying])))
        matrix = operator(moments, self.scale_ * unit, varying)
        self._freedom = matrix.column_freedom
        if data.n_missing:
            share = data.n_missing / np.prod(data.values.shape)
            self.notes_.append(f"{data.n_missing} cell(s), or {share:.1%}, are missing and were left out of the fit.")
        return matrix, unit

    def _require_memory(self, matrix: Matrix, k: int, work: str, way_round: str) -> None:
        n, p = matrix.values.shape[0], matrix.shape[1]
        per_cell_grams = 4 * (n + p) * k**2 * isinstance(matrix, IncompleteMatrix)
        require_memory((24 * p + 12 * n) * (k + 1) + per_cell_grams, work, way_round)

    def _learn_mean(self, state: Any, matrix: IncompleteMatrix, unit: float) -> None:
        """Correct the mean of each feature's observed cells for the scores of the samples that they come from."""
        varying, self.mean_ = ~self.constant_features_, self.mean_.copy()
        self.mean_[varying] -= (
            np.vecdot(state.loadings, matrix.mean_by_feature(state.scores)) * self.scale_[varying] * unit
        )

    def _log_units(self, unit: float) -> np.ndarray:
        return np.log(self.scale_[~self.constant_features_] * unit)

    def _log_jacobian(self, unit: float) -> float:
        """What to add to a log likelihood of the prepared matrix to have it in the user's units."""
        return -float(np.sum(self._freedom * self._log_units(unit)))

    def _standardized(self, data: Labelled) -> Matrix:
        moments = ColumnMoments(self.mean_, np.zeros_like(self.mean_))
        if not data.n_missing:
            return Matrix(data.values, moments, self.scale_, ~self.constant_features_)
        refuse_empty(data, "X", "row")
        return IncompleteMatrix(dense_with_gaps(data.values), moments, self.scale_, ~self.constant_features_)

    def _check_scores(self, scores: Any) -> np.ndarray:
        check_is_fitted(self)
        names = self._component_names
        if not len(names) and np.shape(scores)[1:] == (0,):
            return np.zeros(np.shape(scores))
        named = isinstance(scores, pd.DataFrame) and scores.columns.isin(names).any()
        values = check_matrix(scores, name="scores", features=names if named else None).values
        if values.shape[1] != len(names):
            raise InputError(f"scores has {values.shape[1]} columns, but the fit has {len(names)} components.")
        return values

    def _record_uncertainty(self, loadings: Loadings, *, spike: bool) -> None:
        """Keep what intervals need, from loadings in the user's units, once ``support_`` is set."""
        if spike:
            self.inclusion_prob_ = np.minimum(loadings.inclusion.T, 1.0)
        if loadings.slab_mean is not None:
            self._slab_mean, self._slab_sd = loadings.slab_mean, loadings.slab_sd
        if not self.support_.any():
            self._alert("Nothing was found: no feature stands out from the noise.")

    @property
    def _inclusion(self) -> np.ndarray:
        """Under a prior without a spike, no loading is zero."""
        return getattr(self, "inclusion_prob_", np.ones(self.support_.shape))

    def _summary(self, ci_prob: float) -> pd.DataFrame:
        tails(ci_prob)
        component, feature = np.nonzero(self.support_)
        order = np.lexsort((-np.abs(self.loadings_[feature, component]) / self.scale_[feature], component))
        component, feature = component[order], feature[order]
        table = {
            "feature": self._feature_names[feature],
            "component": self._component_names[component],
            "estimate": self.loadings_[feature, component],
        }
        inclusion = self._inclusion[component, feature]
        if self._kind == "variational":
            sd = marginal_sd(self._slab_mean, self._slab_sd, self._mixing)[feature, component]
            table["lower"], table["upper"] = spike_slab_interval(
                inclusion, self._slab_mean[feature, component], sd, ci_prob
            )
        elif self._kind == "mcmc":
            draws = self._draws().variables["loadings"].values[:, :, feature, component]
            table["lower"], table["upper"] = draws_interval(draws, ci_prob)
        if hasattr(self, "_correction"):
            shift = (self.loadings_ @ self._correction - self.loadings_)[feature, component]
            table["lower"], table["upper"] = (
                table["lower"] + np.minimum(shift, 0),
                table["upper"] + np.maximum(shift, 0),
            )
        return pd.DataFrame(table | ({"inclusion_prob": inclusion} if hasattr(self, "inclusion_prob_") else {}))

    def _make_draws(self, rng: np.random.Generator) -> Draws:
        if self._kind == "point":
            return self._labelled_draws(self.loadings_[None, None])
        features, n_draws = self._plan_draws()
        parts = (self.inclusion_prob_.T, self.loadings_, self._slab_mean, self._slab_sd)
        loadings = Loadings(*(part[features] for part in parts))
        return self._labelled_draws(
            draw_variational(loadings, self._mixing, n_draws, rng, shared=self._shared), features
        )

    def _plan_draws(self) -> tuple[np.ndarray, int]:
        size = np.sum((self.loadings_ / self.scale_[:, None]) ** 2, axis=1)
        importance = self._inclusion.max(axis=0, initial=0.0) + size / max(size.max(), 1e-300)
        return plan_draws(importance, max(self.loadings_.shape[1], 1))

    def _labelled_draws(self, loadings: np.ndarray, features: Any = slice(None), **others: Variable) -> Draws:
        variables = {"loadings": Variable(_LOADINGS, loadings)} | others
        if self._kind != "point" and hasattr(self, "inclusion_prob_"):
            variables["included"] = Variable(_LOADINGS, (loadings != 0).astype(np.int8))
        coords = {"feature": self._feature_names[features], "component": self._component_names}
        return Draws(self._kind, variables, coords, {})


def _read(data: Labelled) -> tuple[Callable[..., Matrix], ColumnMoments, Any]:
    """The constructor of the operator that suits the data, and each column's moments and number of cells."""
    n = data.values.shape[0]
    if is_chunked(data.values):
        rows, moments = condense(data)
        return partial(CondensedMatrix, rows, n), moments, n
    if data.n_missing:
        values = dense_with_gaps(data.values)
        return partial(IncompleteMatrix, values), observed_moments(values), n - np.isnan(values).sum(axis=0)
    return partial(Matrix, data.values), column_moments(data.values), n
