"""An outcome's posterior."""

from typing import Annotated, Any

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from ...data.matrix.operator import dense, row_blocks
from ...models.outcome_terms import class_probabilities
from ...posterior.credible_sets import find_credible_sets
from ...posterior.intervals import draws_interval, tails
from ...posterior.predictive import Checked, normal_checks, with_room_for
from ...posterior.record import Kept, Shown
from ...posterior.result import Result


class OutcomeResult(Result):
    """A number has one output, two classes have one, and more have one each. A term is a feature or a covariate."""

    inclusion_prob: Annotated[np.ndarray, Shown("feature")]
    background_prob: Annotated[float, Shown()]
    background_share: Annotated[float, Shown()]
    found: Annotated[bool, Shown()]
    mean: Annotated[np.ndarray, Shown("feature")]  # which fills gaps
    weights: Annotated[np.ndarray, Kept("output", "term")]
    offset: Annotated[np.ndarray, Kept("output")]
    noise: Annotated[float, Kept()]  # its variance
    freedom: Annotated[float, Kept()]
    # Draws' departures from those means, for every term. The stored draws have only the likely ones.
    weight_errors: Annotated[np.ndarray, Kept("error", "term")]
    offset_errors: Annotated[np.ndarray, Kept("error")]
    sampled: Annotated[np.ndarray, Kept("sampled_term")]
    correlation: Annotated[np.ndarray, Kept("candidate", "other_candidate")]  # of the features among them

    sharpness: Annotated[np.ndarray | None, Kept("level")] = None  # of classes; see ``left_out.calibrate``
    typical_variance: Annotated[float | None, Kept()] = None
    data_mark: Annotated[list[float] | None, Kept()] = None  # by which to know the fitted samples again

    def sets(self, prob: float) -> list[tuple[np.ndarray, float]]:
        """Each credible set's features, and its coverage."""
        if not (count := len(self.correlation)):
            return []
        included = self.draws().variables["included"].values[..., :count].reshape(-1, count) > 0
        return [(self.sampled[own], coverage) for own, coverage in find_credible_sets(included, self.correlation, prob)]

    def outputs(self, values: Any, covariates: np.ndarray) -> np.ndarray:
        return self._times(values, covariates, self.weights) + self.offset

    def rows(self, ci_prob: float) -> dict[str, np.ndarray]:
        p, width = len(self.support), len(self.weights)
        inclusion = np.pad(self.inclusion_prob, (0, self.weights.shape[1] - p), constant_values=1.0)
        chosen = np.concatenate([np.flatnonzero(self.support), np.arange(p, len(inclusion))])
        chosen = chosen[np.argsort(-inclusion[chosen], kind="stable")]
        draws = self.draws().variables["coef"].values[:, :, np.searchsorted(self.sampled, chosen)]
        lower, upper = draws_interval(draws, ci_prob).reshape(2, -1)
        table = {"feature": chosen.repeat(width)} | ({"class": np.tile(range(width), len(chosen))} if width > 1 else {})
        ends = {"estimate": self.weights.T[chosen].ravel(), "lower": lower, "upper": upper}
        return table | ends | {"inclusion_prob": inclusion[chosen].repeat(width)}

    def predictive_sd(self, values: Any, covariates: np.ndarray) -> np.ndarray:
        """Of each sample's output, noise included."""
        variance = np.empty(values.shape[0])
        for rows in row_blocks(np.broadcast_to(0.0, (len(variance), len(self.offset_errors)))):
            errors = self._times(values[rows], covariates[rows], self.weight_errors) + self.offset_errors
            variance[rows] = np.sum(errors**2, axis=1)
        return np.sqrt(variance + self.noise)

    def prediction_intervals(self, values: Any, covariates: np.ndarray, ci_prob: float) -> np.ndarray:
        """Student's t, with the posterior predictive's mean and variance."""
        freedom = max(self.freedom, 3.0)
        ends = stdtrit(freedom, tails(ci_prob)) * np.sqrt(1 - 2 / freedom)
        return self.outputs(values, covariates) + self.predictive_sd(values, covariates)[:, None] * ends

    def check(self, values: Any, covariates: np.ndarray, y: np.ndarray, is_class: bool) -> Checked:
        """The stored draws lack the background, so outputs are drawn from a normal with the posterior's covariance."""
        draws, rng = self.draws(), np.random.default_rng([self.seed, 2])
        mean = self.outputs(values, covariates)
        is_fitted = self.data_mark is not None and np.allclose(mark(mean, y), self.data_mark, rtol=1e-6, atol=0)
        draws = draws if is_fitted else with_room_for(draws, mean.size)
        shape = draws.variables["n_effects"].values.shape
        errors = self._times(values, covariates, self.weight_errors) + self.offset_errors
        outputs = mean + errors @ rng.standard_normal((*shape, errors.shape[1], mean.shape[1]))
        if is_class:
            chances = np.array([[probabilities(own, 1.0, self.sharpness) for own in chain] for chain in outputs])
            drawn = np.sum(chances.cumsum(axis=-1)[..., :-1] < rng.random((*shape, len(y), 1)), axis=-1)
            checked = Checked(draws.with_log_likelihood(np.log(chances[..., range(len(y)), y] + 1e-300), "y"), y, drawn)
        else:
            sd = np.sqrt(draws.variables["noise_variance"].values)[..., None]
            checked = normal_checks(draws, y, outputs[..., 0], sd, rng)
        # For its own samples the fit stored a likelihood with the background integrated out, which ``loo`` needs.
        return checked._replace(draws=draws) if is_fitted else checked

    def _times(self, values: Any, covariates: np.ndarray, weights: np.ndarray) -> np.ndarray:
        own, others = weights[:, : len(self.mean)].T, covariates @ weights[:, len(self.mean) :].T
        if sparse.issparse(values) and not np.isnan(values.sum()):
            return values @ own - self.mean @ own + others
        blocks = (np.nan_to_num(dense(values[rows]) - self.mean, copy=False) @ own for rows in row_blocks(values))
        return np.vstack(list(blocks)) + others


def mark(outputs: np.ndarray, y: np.ndarray) -> list[float]:
    weights = np.cos(np.arange(len(y)))
    return [len(y), float(weights @ outputs[:, 0]), float(weights @ y)]


def probabilities(outputs: np.ndarray, sd: Any, sharpness: Any = (1.0,)) -> np.ndarray:
    """Of each class, where the outputs are normal with this standard deviation."""
    scores = outputs / np.reshape(sd, (-1, 1))
    scores = scores if scores.shape[1] > 1 else scores * [-(0.5**0.5), 0.5**0.5]
    return np.mean([class_probabilities(factor * scores) for factor in sharpness], axis=0)
