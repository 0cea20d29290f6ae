"""What a fit keeps in order to give credible sets at any probability."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from ...data.ld import LD
from ...posterior.credible_sets import find_credible_sets
from ...posterior.diagnostics import most_probable
from ...posterior.draws import Draws
from ...posterior.record import Kept, Record

_MAX_SAMPLED_CANDIDATES, _MIN_PROB = 1000, 1e-4


class SetCandidates(Record):
    """The variables that could be in a set, by their positions among the results.

    A variational fit has a row for each candidate of each single effect, with the probability that the effect is there.
    A sampled fit has its most probable variables, and their correlations.
    """

    set_features: Annotated[Any, Kept("holder")] = None
    set_effect: Annotated[Any, Kept("holder")] = None
    set_chance: Annotated[Any, Kept("holder")] = None
    set_correlation: Annotated[np.ndarray | None, Kept("holder", "other_holder")] = None

    @classmethod
    def of_single_effects(cls, effect: np.ndarray, features: np.ndarray, prob: np.ndarray) -> "SetCandidates":
        """Return the rows that are not negligible, by effect and then by falling probability."""
        kept = np.flatnonzero(prob > _MIN_PROB)
        kept = kept[np.lexsort((-prob[kept], effect[kept]))]
        return cls(set_features=features[kept], set_effect=effect[kept], set_chance=prob[kept])

    @classmethod
    def of_sampler(cls, inclusion: np.ndarray, ld: LD, positions: np.ndarray) -> "SetCandidates":
        """Return the most probable variables. ``positions`` has that of each row of the LD among the results."""
        kept = most_probable(inclusion, _MAX_SAMPLED_CANDIDATES, 10 * _MIN_PROB)
        return cls(set_features=positions[kept], set_correlation=ld.correlation_submatrix(kept).astype(np.float32))

    def inclusion_prob(self, n_features: int) -> np.ndarray:
        """Return each variable's probability of holding at least one of the single effects."""
        log_absent = np.log(np.maximum(1 - self.set_chance, 1e-300))
        return 1 - np.exp(np.bincount(self.set_features, log_absent, n_features))

    def credible_sets(self, prob: float, draws: Callable[[], Draws | None]) -> list[tuple[np.ndarray, float]]:
        """Return the members and the coverage of each set. Only a sampled fit calls for its ``draws``."""
        if self.set_correlation is not None and (sampled := draws()) is not None:
            included = np.concatenate(list(sampled.variables["included"].values[..., self.set_features] > 0))
            found = find_credible_sets(included, self.set_correlation, prob)
            return [(self.set_features[members], coverage) for members, coverage in found]
        sets = {}
        for rows in np.split(np.arange(len(self.set_effect)), np.flatnonzero(np.diff(self.set_effect)) + 1):
            probs = self.set_chance[rows]
            if len(rows) and (totals := np.cumsum(probs))[-1] >= prob:
                # Variables that the data cannot tell apart go in together.
                size = np.sum(probs >= probs[np.searchsorted(totals, prob)] * (1 - 1e-6))
                members = self.set_features[rows[:size]]
                sets[frozenset(members.tolist())] = members, min(float(totals[size - 1]), 1.0)
        return sorted(sets.values(), key=lambda each: (len(each[0]), -each[1]))
