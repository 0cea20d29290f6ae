"""Joint effects, each of which is zero or else nearly normal."""

from typing import Annotated, Any

import numpy as np

from ...posterior.draws import Draws, Kind, Variable, plan_draws
from ...posterior.intervals import draws_interval, spike_slab_interval
from ...posterior.predictive import with_room_for
from ...posterior.record import Kept, Record, Shown
from ...posterior.result import Result
from .sets import Sets


class Effects(Record):
    coef: Annotated[np.ndarray, Shown("feature")]
    inclusion_prob: Annotated[np.ndarray, Shown("feature")]
    inclusion_prior: Annotated[float, Shown()]
    # A normal for each effect that is not zero. The first differs from inclusion_prob where the spike is a normal too.
    normal_prob: Annotated[np.ndarray | None, Kept("feature")] = None
    slab_mean: Annotated[Any, Kept("feature")] = None
    slab_sd: Annotated[Any, Kept("feature")] = None

    @property
    def non_zero_prob(self) -> np.ndarray:
        return self.inclusion_prob if self.normal_prob is None else self.normal_prob

    def draw(self, rng: np.random.Generator, most_draws: float = np.inf) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The likeliest features, with one chain of their effects and of their indicators."""
        features, n_draws = plan_draws(self.inclusion_prob, 1)
        shape = 1, int(min(n_draws, most_draws)), len(features)
        coef, uniform = rng.normal(self.slab_mean[features], self.slab_sd[features], shape), rng.random(shape)
        return features, coef * (uniform < self.non_zero_prob[features]), uniform < self.inclusion_prob[features]


class _EffectsResult(Result):
    effects: Effects

    def every_draw(self, name: str, drawn: np.ndarray) -> tuple[Draws, np.ndarray]:
        """Thinned draws, and theirs of every effect. Those that were not ``drawn`` stay at their means."""
        draws = with_room_for(self.draws(), len(self.support))
        values = draws.variables[name].values
        coef = np.tile(self.effects.coef, (*values.shape[:2], 1))
        coef[..., drawn] = values
        return draws, coef

    def _rows(self, chosen: np.ndarray, ci_prob: float) -> dict[str, np.ndarray]:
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
    sets: Sets = Sets()
    conflicts: Annotated[Any, Shown("feature")] = None  # which some saved fits lack, as they do the sets

    def rows(self, ci_prob: float) -> dict[str, np.ndarray]:
        chosen, effects = np.flatnonzero(self.support), self.effects
        return self._rows(chosen[np.lexsort((-np.abs(effects.coef[chosen]), -effects.inclusion_prob[chosen]))], ci_prob)

    def draw(self, rng: np.random.Generator) -> Draws:
        return effect_draws(self.kind, *self.effects.draw(rng))


class ScoreResult(_EffectsResult):
    heritability: Annotated[float, Shown()]
    heritability_interval: Annotated[list[float] | None, Shown()]
    inclusion_prior_interval: Annotated[list[float] | None, Shown()]
    background_share: Annotated[float | None, Shown()] = None  # which some saved fits lack

    def rows(self, ci_prob: float) -> dict[str, np.ndarray]:
        chosen = np.flatnonzero(self.support)
        return self._rows(chosen[np.argsort(-self.effects.inclusion_prob[chosen], kind="stable")], ci_prob)

    def draw(self, rng: np.random.Generator) -> Draws:
        features, weights, _ = self.effects.draw(rng, most_draws=100)
        return Draws("variational", {"weight": Variable(("feature",), weights)}, {"feature": features}, {})


def effect_draws(kind: Kind, features: np.ndarray, coef: np.ndarray, included: np.ndarray, **others: Variable) -> Draws:
    variables = {"coef": Variable(("feature",), coef), "included": Variable(("feature",), included.astype(np.int8))}
    return Draws(kind, variables | others, {"feature": features}, {})
