"""The results of regression on marginal effects: joint effects, each of which is zero or else nearly normal."""

from typing import Annotated, Any

import numpy as np

from ...posterior.draws import Draws, Kind, Variable, plan_draws
from ...posterior.intervals import draws_interval, spike_slab_interval
from ...posterior.predictive import with_room_for
from ...posterior.record import Kept, Record, Shown
from ...posterior.result import Result
from .credible_sets import SetCandidates


class Effects(Record):
    coef: Annotated[np.ndarray, Shown("feature")]
    inclusion_prob: Annotated[np.ndarray, Shown("feature")]
    inclusion_prior: Annotated[float, Shown()]
    # A normal for each effect that is not zero. The first differs from inclusion_prob where the spike is a normal too.
    normal_prob: Annotated[np.ndarray | None, Kept("feature")] = None
    slab_mean: Annotated[Any, Kept("feature")] = None
    slab_sd: Annotated[Any, Kept("feature")] = None
    # A variational fit's beta and inverse-gamma factors, for the hyperparameters that it learnt.
    rate_posterior: Annotated[list[float] | None, Kept()] = None
    slab_posterior: Annotated[list[float] | None, Kept()] = None

    @property
    def non_zero_prob(self) -> np.ndarray:
        return self.inclusion_prob if self.normal_prob is None else self.normal_prob

    def draw(self, rng: np.random.Generator, max_draws: float = np.inf) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the positions of the most probable features, and (1, draws, features) effects and indicators."""
        features, n_draws = plan_draws(self.inclusion_prob, 1)
        shape = 1, int(min(n_draws, max_draws)), len(features)
        coef, uniform = rng.normal(self.slab_mean[features], self.slab_sd[features], shape), rng.random(shape)
        return features, coef * (uniform < self.non_zero_prob[features]), uniform < self.inclusion_prob[features]

    def draw_hyperparameters(self, rng: np.random.Generator, shape: tuple[int, ...]) -> dict[str, Variable]:
        """Return draws of the learnt hyperparameters from their variational factors."""
        variables = {}
        if self.rate_posterior is not None:
            variables["inclusion_rate"] = Variable((), rng.beta(self.rate_posterior[0], self.rate_posterior[1], shape))
        if self.slab_posterior is not None:
            variables["slab_variance"] = Variable(
                (), self.slab_posterior[1] / rng.gamma(self.slab_posterior[0], size=shape)
            )
        return variables


class LDAllowance(Record):
    """How ``preparing`` changed the data before they went to ``summary_regression``. Some saved fits lack it."""

    reference_size: Annotated[float | None, Kept()] = None
    ld_shrinkage: Annotated[float | None, Kept()] = None
    noise_inflation: Annotated[np.ndarray | None, Kept("feature")] = None
    left_out: Annotated[np.ndarray | None, Kept("feature")] = None

    def values(self, n_features: int) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the shrinkage, the inflation and the mask. Those of a fit that lacks them change nothing."""
        if self.ld_shrinkage is None or self.noise_inflation is None or self.left_out is None:
            return 0.0, np.ones(n_features), np.zeros(n_features, dtype=bool)
        return self.ld_shrinkage, self.noise_inflation, self.left_out


class MixtureArguments(Record):
    """The arguments of ``summary_mixture`` that were chosen from the data. Some saved fits lack them."""

    slab_variances: Annotated[list[float] | None, Kept()] = None
    likelihood_power: Annotated[np.ndarray | None, Kept("feature")] = None


class _EffectsResult(Result):
    effects: Effects
    # The unit of the default priors. Some saved fits lack it.
    mean_noise_variance: Annotated[float | None, Kept()] = None

    def draws_of_every_effect(self, name: str, drawn: np.ndarray) -> tuple[Draws, np.ndarray]:
        """Return thinned draws, and their (chain, draw, p) effects. Those not ``drawn`` stay at their means."""
        draws = with_room_for(self.draws(), len(self.support))
        values = draws.variables[name].values
        coef = np.tile(self.effects.coef, (*values.shape[:2], 1))
        coef[..., drawn] = values
        return draws, coef

    def _rows(self, chosen: np.ndarray, ci_prob: float) -> dict[str, np.ndarray]:
        """Return the summary's columns for the ``chosen`` features."""
        effects = self.effects
        if effects.slab_mean is None:
            lower, upper = draws_interval(self.draws().variables["coef"].values[..., chosen], ci_prob)
        else:
            parts = effects.non_zero_prob[chosen], effects.slab_mean[chosen], effects.slab_sd[chosen]
            lower, upper = spike_slab_interval(*parts, ci_prob)
        table = {"feature": chosen, "estimate": effects.coef[chosen], "lower": lower, "upper": upper}
        return table | {"inclusion_prob": effects.inclusion_prob[chosen]}


class SummaryResult(_EffectsResult):
    slab_variance: Annotated[float, Shown()]
    candidates: SetCandidates = SetCandidates()
    allowance: LDAllowance = LDAllowance()
    conflicts: Annotated[np.ndarray | None, Shown("feature")] = (
        None  # which some saved fits lack, as they do the candidates
    )

    def rows(self, ci_prob: float) -> dict[str, np.ndarray]:
        chosen, effects = np.flatnonzero(self.support), self.effects
        return self._rows(chosen[np.lexsort((-np.abs(effects.coef[chosen]), -effects.inclusion_prob[chosen]))], ci_prob)

    def draw(self, rng: np.random.Generator) -> Draws:
        features, coef, included = self.effects.draw(rng)
        hyperparameters = self.effects.draw_hyperparameters(rng, coef.shape[:2])
        return effect_draws(self.kind, features, coef, included, **hyperparameters)

    def set_inclusion_prob(self) -> np.ndarray:
        """Return the probabilities that are listed beside the credible sets, which are the fit's own."""
        if self.corrections is None and self.candidates.set_chance is not None:
            # A saved fit that records no corrections took its sets from a second fit, and keeps its answers.
            return self.candidates.inclusion_prob(len(self.support))
        return self.effects.inclusion_prob


class ScoreResult(_EffectsResult):
    heritability: Annotated[float, Shown()]
    heritability_interval: Annotated[list[float] | None, Shown()]
    inclusion_prior_interval: Annotated[list[float] | None, Shown()]
    background_share: Annotated[float | None, Shown()] = None  # which some saved fits lack, like the rest
    per_allele_scale: Annotated[np.ndarray | None, Shown("feature")] = None
    mixture: MixtureArguments = MixtureArguments()

    def rows(self, ci_prob: float) -> dict[str, np.ndarray]:
        chosen = np.flatnonzero(self.support)
        return self._rows(chosen[np.argsort(-self.effects.inclusion_prob[chosen], kind="stable")], ci_prob)

    def draw(self, rng: np.random.Generator) -> Draws:
        features, weights, _ = self.effects.draw(rng, max_draws=100)
        hyperparameters = self.effects.draw_hyperparameters(rng, weights.shape[:2])
        return Draws(
            "variational", {"weight": Variable(("feature",), weights)} | hyperparameters, {"feature": features}, {}
        )


def effect_draws(kind: Kind, features: np.ndarray, coef: np.ndarray, included: np.ndarray, **others: Variable) -> Draws:
    """Return the draws of ``coef``, ``included`` and any other variables."""
    variables = {"coef": Variable(("feature",), coef), "included": Variable(("feature",), included.astype(np.int8))}
    return Draws(kind, variables | others, {"feature": features}, {})
