"""What estimators of the form ``X = mean + scores @ loadings.T + noise`` share."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted

from ..data.likelihood import log_densities
from ..data.matrix import ColumnMoments, Matrix, column_moments
from ..data.validation import Labelled, check_matrix
from ..errors import InputError, name_some
from ..posterior.draws import Draws, Variable, plan_draws
from ..posterior.intervals import draws_interval, spike_slab_interval, tails
from ..posterior.loadings import Loadings, draw_variational, marginal_sd
from .base import Estimator

_LOADINGS = ("feature", "component")


class LatentEstimator(TransformerMixin, Estimator):
    _prefix: ClassVar[str]  # of the components' names
    _arrays: ClassVar = Estimator._arrays | {
        **dict.fromkeys(["mean_", "scale_", "constant_features_"], ("feature",)),
        **dict.fromkeys(["loadings_", "_slab_mean", "_slab_sd"], _LOADINGS),
        **dict.fromkeys(["components_", "inclusion_prob_", "support_"], _LOADINGS[::-1]),
        "_mixing": ("source_component", "component"),
    }
    _facts: ClassVar = (*Estimator._facts, "n_samples_", "_shared")

    standardize: bool
    noise_variance_: Any
    _shared: bool  # whether all of a feature's loadings are zero together
    _mixing: np.ndarray
    loadings_: np.ndarray
    support_: np.ndarray

    def score_samples(self, X: Any) -> np.ndarray:
        """Each sample's log density under the fitted normal, over the features that were not constant."""
        matrix, (loadings, noise_variance) = self._standardized(self._check_new(X)), self._standardized_model()
        log_scale = np.log(self.scale_[~self.constant_features_]).sum()
        return log_densities(matrix, loadings[None], noise_variance[None])[0] - log_scale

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
        tags.input_tags.sparse = True
        return tags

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
        moments = column_moments(data.values)
        variance = moments.sum_squares / (self.n_samples_ - 1)
        self.mean_, self.constant_features_ = moments.mean, variance == 0
        varying = ~self.constant_features_
        if not varying.any():
            raise InputError("Every column of X is constant, so there is no variation to analyse.")
        if not varying.all():
            names = self._feature_names[~varying]
            self._alert(f"{len(names)} constant feature(s) were left out and cannot be selected: {name_some(names)}.")
        self.scale_ = np.where(varying & self.standardize, np.sqrt(variance), 1.0)
        unit = 1.0 if self.standardize else float(np.sqrt(np.median(variance[varying])))
        return Matrix(data.values, moments, self.scale_ * unit, varying), unit

    def _log_jacobian(self, unit: float) -> float:
        """What to add to a log likelihood of the prepared matrix to have it in the user's units."""
        return -(self.n_samples_ - 1) * float(np.log(self.scale_[~self.constant_features_] * unit).sum())

    def _standardized(self, data: Labelled) -> Matrix:
        moments = ColumnMoments(self.mean_, np.zeros_like(self.mean_))
        return Matrix(data.values, moments, self.scale_, ~self.constant_features_)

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
