"""What a fit keeps in order to give credible sets at any probability."""

from typing import Annotated, Any

import numpy as np

from ...data.ld import LD
from ...posterior.credible_sets import find_credible_sets
from ...posterior.diagnostics import most_probable
from ...posterior.record import Kept, Record
from .sharing import Holders

_MOST_SAMPLED, _LEAST_CHANCE = 1000, 1e-4


class Sets(Record):
    """A variational fit has each effect's possible holders. A sampled one has its likeliest variables' correlations."""

    set_features: Annotated[Any, Kept("holder")] = None
    set_effect: Annotated[Any, Kept("holder")] = None
    set_chance: Annotated[Any, Kept("holder")] = None
    set_correlation: Annotated[Any, Kept("holder", "other_holder")] = None

    @classmethod
    def of_holders(cls, holders: Holders, places: np.ndarray) -> "Sets":
        """``places`` has each variable's among the results."""
        kept = np.flatnonzero(holders.chance > _LEAST_CHANCE)
        kept = kept[np.lexsort((-holders.chance[kept], holders.effect[kept]))]
        return cls(
            set_features=places[holders.member[kept]], set_effect=holders.effect[kept], set_chance=holders.chance[kept]
        )

    @classmethod
    def of_sampler(cls, inclusion: np.ndarray, ld: LD, places: np.ndarray) -> "Sets":
        kept = most_probable(inclusion, _MOST_SAMPLED, 10 * _LEAST_CHANCE)
        return cls(set_features=places[kept], set_correlation=ld.correlation_submatrix(kept).astype(np.float32))

    def inclusion(self, fitted: np.ndarray) -> np.ndarray:
        """The probabilities that the sets rest on, given the fit's own."""
        if self.set_chance is None:
            return fitted
        return 1 - np.exp(np.bincount(self.set_features, np.log(np.maximum(1 - self.set_chance, 1e-300)), len(fitted)))

    def at(self, prob: float, draws: Any) -> list[tuple[np.ndarray, float]]:
        """The members of each, and its coverage. ``draws`` gives a sampler's."""
        if self.set_correlation is not None:
            included = np.concatenate(list(draws().variables["included"].values[..., self.set_features] > 0))
            found = find_credible_sets(included, self.set_correlation, prob)
            return [(self.set_features[members], coverage) for members, coverage in found]
        sets = {}
        for own in np.split(np.arange(len(self.set_effect)), np.flatnonzero(np.diff(self.set_effect)) + 1):
            if len(own) and (totals := np.cumsum(self.set_chance[own]))[-1] >= prob:
                # Variables that the data cannot tell apart go in together.
                size = np.sum(self.set_chance[own] >= self.set_chance[own[np.searchsorted(totals, prob)]] * (1 - 1e-6))
                members = self.set_features[own[:size]]
                sets[frozenset(members.tolist())] = members, min(float(totals[size - 1]), 1.0)
        return sorted(sets.values(), key=lambda each: (len(each[0]), -each[1]))
