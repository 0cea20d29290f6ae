"""Canonical pairs. The dimension ``any_feature`` runs over X's features and then Y's."""

from typing import Annotated, Any

import numpy as np

from ...posterior.adjustment import Adjustment
from ...posterior.intervals import draws_interval, widened
from ...posterior.record import Kept, Shown
from ...posterior.result import Result
from .copula import normal_scores


class CcaResult(Result):
    x_weights: Annotated[np.ndarray, Shown("feature", "component")]
    y_weights: Annotated[np.ndarray, Shown("y_feature", "component")]
    x_inclusion_prob: Annotated[np.ndarray, Shown("feature", "component")]
    y_inclusion_prob: Annotated[np.ndarray, Shown("y_feature", "component")]
    inclusion_prob: Annotated[np.ndarray, Shown("component", "any_feature")]
    support: Annotated[np.ndarray, Shown("component", "any_feature")]
    correlations: Annotated[np.ndarray, Shown("component")]
    p_values: Annotated[np.ndarray, Shown("component")]
    found: Annotated[np.ndarray, Shown("component")]
    mean: Annotated[np.ndarray, Shown("any_feature")]
    feature_types: Annotated[np.ndarray, Shown("any_feature")]
    quantiles: Annotated[np.ndarray, Kept("quantile", "any_feature")]
    temperatures: Annotated[np.ndarray, Shown("temperature")]
    temperature_visits: Annotated[np.ndarray, Shown("component", "temperature")]
    # Some saved fits lack these. The last two are what intervals add: the ratio of variances, and the relative
    # variance of the scores' own spread.
    scales: Annotated[np.ndarray | None, Shown("component")] = None
    widening: Annotated[Any, Kept("component")] = None
    scale_error: Annotated[Any, Kept("component")] = None
    adjustment: Adjustment = Adjustment()

    def scores(self, values: np.ndarray, view: str, covariates: np.ndarray) -> np.ndarray:
        weights = self.x_weights if view == "X" else self.y_weights
        used = np.flatnonzero(weights.any(axis=1))
        columns, values = used + len(self.x_weights) * (view == "Y"), values[:, used]
        if len(self.quantiles):
            values = normal_scores(values, self.quantiles[:, columns])
        return (self.adjustment.of_features(columns).without(values, covariates) - self.mean[columns]) @ weights[used]

    def as_linear(
        self, values: np.ndarray, view: str, covariates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values on the scale of the weights, those weights, and what is added to their product."""
        n_x = len(self.x_weights)
        weights, own = (self.x_weights, slice(n_x)) if view == "X" else (self.y_weights, slice(n_x, None))
        values = normal_scores(values, self.quantiles[:, own]) if len(self.quantiles) else values
        return self.adjustment.of_features(own).without(values, covariates), weights, -self.mean[own] @ weights

    def rows(self, ci_prob: float, stored: Any = None) -> dict[str, np.ndarray]:
        """``stored`` lists the features whose draws were kept, X's and then Y's, where that is not all."""
        (pair, feature), draws = np.nonzero(self.support), self.draws().variables
        weights = np.concatenate([draws["x_weights"].values, draws["y_weights"].values], axis=2)
        ends = draws_interval(
            weights[:, :, feature if stored is None else np.searchsorted(stored, feature), pair], ci_prob
        )
        estimate = np.vstack([self.x_weights, self.y_weights])[feature, pair]
        if self.widening is not None:
            ends = widened(ends, estimate, self.widening[pair], self.scale_error[pair] * estimate**2, ci_prob)
        return {
            "view": np.where(feature < len(self.x_weights), "X", "Y"),
            "feature": feature,
            "component": pair,
            "estimate": estimate,
            "lower": ends[0],
            "upper": ends[1],
            "inclusion_prob": self.inclusion_prob[pair, feature],
            "p_value": self.p_values[pair],
        }
