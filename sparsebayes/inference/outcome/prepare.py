"""From the user's data and settings to the arguments of :func:`sparsebayes.models.sparse_outcome`."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ...data.arrays import DenseOrSparse
from ...data.matrix.basis import note_aliased_covariates
from ...data.matrix.operator import dense
from ...errors import Notes, name_some
from ...models.likelihoods import Likelihood
from ...models.outcome_prior import OutcomePrior
from ...posterior.record import Kept, Record
from .design import Design, make_design
from .problem import Options, Problem
from .rows import Rows, choose_rows

# A move costs the square of the number of large effects, so the prior is truncated. Any more join the background.
_MAX_EFFECTS, _MAX_OVER_EXPECTED = 150, 4


class ModelArguments(Record):
    """Everything that the model function needs beside the data. The sampler's target is made from the same values."""

    expected_effects: Annotated[float, Kept()]
    effect_scale: Annotated[float, Kept()]
    background_scale: Annotated[float, Kept()]
    max_effects: Annotated[int, Kept()]
    prior_odds: Annotated[np.ndarray, Kept("feature")]  # the feature weights, of mean one over the usable features
    feature_scale: Annotated[np.ndarray, Kept("feature")]
    # The baseline's basis is [1, covariates] @ basis_map, and its part of the centred features is basis @ projection.T.
    basis_map: Annotated[np.ndarray, Kept("baseline_term", "baseline")]
    projection: Annotated[np.ndarray, Kept("feature", "baseline")]

    @property
    def n_usable(self) -> int:
        return int(np.count_nonzero(self.feature_scale))

    def prior(self, likelihood: Likelihood) -> OutcomePrior:
        settings = self.expected_effects, self.effect_scale, self.background_scale
        return likelihood.default_prior.with_settings(self.n_usable, *settings)

    def for_samples(self, X: DenseOrSparse, mean: np.ndarray, covariates: np.ndarray) -> dict[str, Any]:
        """Return the model function's arguments for these samples, but for ``y``, its likelihood and its weights."""
        basis = np.column_stack([np.ones(len(covariates)), covariates]) @ self.basis_map
        return {
            "X": np.nan_to_num(dense(X) - mean, copy=False) - basis @ self.projection.T,
            "baseline_basis": basis,
            "feature_scale": self.feature_scale,
            "feature_weights": self.prior_odds,
            "expected_effects": self.expected_effects,
            "effect_scale": self.effect_scale,
            "background_scale": self.background_scale,
            "max_effects": self.max_effects,
        }


class Prepared(NamedTuple):
    likelihood: Likelihood
    arguments: ModelArguments
    rows: Rows
    y: np.ndarray  # of each row
    design: Design  # the model function's X, scaled and rotated


def prepare(problem: Problem, options: Options, notes: Notes) -> Prepared:
    rows = choose_rows(problem)
    design = make_design(problem.X, problem.covariates, rows)
    _note_design(design, rows, problem, notes)
    settings = options.expected_effects, options.effect_scale, options.background_scale
    prior = problem.likelihood.default_prior.with_settings(design.n_usable, *settings)
    weights, root_total = problem.feature_weights * (design.feature_scale > 0), np.sqrt(rows.total_weight)
    max_effects = max(_MAX_EFFECTS, int(_MAX_OVER_EXPECTED * prior.expected_effects))
    arguments = ModelArguments(
        expected_effects=prior.expected_effects,
        effect_scale=prior.effect_scale,
        background_scale=prior.background_scale if prior.background_prob else 0.0,
        max_effects=min(max_effects, int(np.count_nonzero(weights))),
        prior_odds=weights * (design.n_usable / weights.sum() if weights.any() else 1.0),
        feature_scale=design.feature_scale,
        basis_map=design.baseline_to_coef * root_total,
        projection=design.projection / root_total,
    )
    return Prepared(problem.likelihood, arguments, rows, problem.y[rows.sample], design)


def _note_design(design: Design, rows: Rows, problem: Problem, notes: Notes) -> None:
    if (total := round(problem.sample_weight.sum())) > len(problem.y) and round(rows.total_weight) == total:
        notes.add(f"The weights are whole numbers, so they count as {total} samples in all.")
    if len(unusable := np.flatnonzero(design.feature_scale == 0)):
        notes.alert(
            f"{len(unusable)} feature(s) are constant, or given by the covariates, and cannot be selected: "
            f"{name_some(problem.names[unusable])}."
        )
    note_aliased_covariates(design.baseline_to_coef, problem.names[len(design.mean) :], notes)
