"""Canonical pairs. The dimension ``any_feature`` runs over X's features and then Y's."""

from typing import Annotated, Any

import numpy as np
from scipy.special import ndtri

from ...posterior.adjustment import Adjustment
from ...posterior.credible_sets import find_credible_sets
from ...posterior.intervals import draws_interval, tails, widened
from ...posterior.record import Kept, Shown
from ...posterior.result import Result
from .copula import normal_scores
from .filling import Filling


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
    # Some saved fits lack all that follows.
    scales: Annotated[np.ndarray | None, Shown("component")] = None
    # What intervals add: the ratio of variances, and the relative variance of the scores' own spread.
    widening: Annotated[Any, Kept("component")] = None
    scale_error: Annotated[Any, Kept("component")] = None
    adjustment: Adjustment = Adjustment()
    filling: Filling = Filling()
    pair_kinds: Annotated[Any, Shown("component")] = None
    cv_correlations: Annotated[Any, Shown("component")] = None
    x_correlations: Annotated[Any, Shown("feature", "component")] = None
    y_correlations: Annotated[Any, Shown("y_feature", "component")] = None
    correlation_errors: Annotated[Any, Kept("component", "any_feature")] = None  # of Fisher's z
    weight_sd: Annotated[Any, Kept("component", "any_feature")] = None  # in a pair of many features
    set_features: Annotated[Any, Kept("set_feature")] = None  # the likeliest, among which credible sets are sought
    set_correlation: Annotated[Any, Kept("set_feature", "other_set_feature")] = None

    def scores(self, values: np.ndarray, view: str, covariates: np.ndarray) -> np.ndarray:
        values, weights, _ = self.as_linear(values, view, covariates)
        used, mean = weights.any(axis=1), self.mean[self._part(view)]
        # Subtracting the mean first loses no digits to it.
        return (values[:, used] - mean[used]) @ weights[used]

    def as_linear(self, values: np.ndarray, view: str, covariates: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values on the scale of the weights, those weights, and what is added to their product."""
        weights, own = self.x_weights if view == "X" else self.y_weights, self._part(view)
        values = normal_scores(values, self.quantiles[:, own]) if len(self.quantiles) else values
        if self.filling.neighbours is None:
            values = np.where(np.isnan(values), self.mean[own], values)
        values = self.adjustment.of_features(own).residualize(self.filling.filled(values, own), covariates)
        return values, weights, -self.mean[own] @ weights

    def rows(self, ci_prob: float, stored: Any = None) -> dict[str, np.ndarray]:
        """``stored`` lists the features whose draws were kept, X's and then Y's, where that is not all."""
        pair, feature = np.nonzero(self.support)
        is_spread = np.zeros(len(pair), dtype=bool) if self.pair_kinds is None else self.pair_kinds[pair] == "many"
        related = None if self.x_correlations is None else np.vstack([self.x_correlations, self.y_correlations])
        if related is not None:  # among many, the most typical come first
            order = np.lexsort((-np.abs(related[feature, pair]) * is_spread, feature >= len(self.x_weights), pair))
            pair, feature = pair[order], feature[order]
        estimate = np.vstack([self.x_weights, self.y_weights])[feature, pair]
        ends = np.empty((2, len(pair)))
        ends[:, ~is_spread] = draws_interval(self._weight_draws(feature[~is_spread], pair[~is_spread], stored), ci_prob)
        if is_spread.any():
            ends[:, is_spread] = (estimate + ndtri(tails(ci_prob))[:, None] * self.weight_sd[pair, feature])[
                :, is_spread
            ]
        if self.widening is not None:
            ends = widened(ends, estimate, self.widening[pair], self.scale_error[pair] * estimate**2, ci_prob)
        return {
            **self._naming(feature, pair),
            "estimate": estimate,
            "lower": ends[0],
            "upper": ends[1],
            "inclusion_prob": self.inclusion_prob[pair, feature],
            "p_value": self.p_values[pair],
            **({} if related is None else {"correlation": related[feature, pair]}),
        }

    def correlation_rows(self, ci_prob: float) -> dict[str, np.ndarray]:
        related = np.vstack([self.x_correlations, self.y_correlations]).T
        pair, feature = np.nonzero(self.found[:, None] & (self.correlation_errors > 0))
        order = np.lexsort((-np.abs(related[pair, feature]), feature >= len(self.x_weights), pair))
        at = pair[order], feature[order]
        lower, upper = np.tanh(np.arctanh(related[at]) + ndtri(tails(ci_prob))[:, None] * self.correlation_errors[at])
        return {**self._naming(at[1], at[0]), "correlation": related[at], "lower": lower, "upper": upper}

    def set_rows(self, ci_prob: float, stored: np.ndarray) -> dict[str, np.ndarray]:
        rows, number = [], 0
        for pair in np.flatnonzero(self.found & (self.pair_kinds == "few")):
            for in_y in (False, True):
                own = np.isin(self.set_features, stored) & ((self.set_features >= len(self.x_weights)) == in_y)
                features, correlation = self.set_features[own], self.set_correlation[np.ix_(own, own)]
                included = np.concatenate(list(self._weight_draws(features, pair, stored) != 0))
                for members, coverage in find_credible_sets(included, correlation, ci_prob):
                    number += 1
                    rows += [(number, feature, pair, coverage) for feature in features[members]]
        numbers, feature, pairs = (np.array([row[at] for row in rows], dtype=int) for at in range(3))
        chances = {
            "inclusion_prob": self.inclusion_prob[pairs, feature],
            "coverage": np.array([row[3] for row in rows]),
        }
        return {"set": numbers, **self._naming(feature, pairs), **chances}

    def _part(self, view: str) -> slice:
        return slice(len(self.x_weights)) if view == "X" else slice(len(self.x_weights), None)

    def _naming(self, feature: np.ndarray, pair: np.ndarray) -> dict[str, np.ndarray]:
        return {"view": np.where(feature < len(self.x_weights), "X", "Y"), "feature": feature, "component": pair}

    def _weight_draws(self, feature: np.ndarray, pair: Any, stored: Any) -> np.ndarray:
        draws = self.draws().variables
        weights = np.concatenate([draws["x_weights"].values, draws["y_weights"].values], axis=2)
        return weights[:, :, feature if stored is None else np.searchsorted(stored, feature), pair]
