"""The scale of Zhu and Atchadé's quasi-posterior, and the local optima at which its chains start."""

from typing import NamedTuple

import numpy as np

from .pairs import likelihood_slope, sample_correlation
from .problem import Options
from .search import GOOD_OPTIMUM, WEIGHT_COST, StepwiseSearch
from .search_loops import Objective
from .target import RayleighPrior, RayleighTarget, Views

_STEEPEST = 1.5  # times the likelihood's slope; at 1, the sparse prior loses many real features


class Starts(NamedTuple):
    """Local optima with distinct features, best first."""

    weights: np.ndarray  # (optima, p), for variates of unit length
    objective: np.ndarray

    def for_chains(self, count: int, prior: RayleighPrior) -> np.ndarray:
        """Return ``count`` rows of weights, at the length that is usual under the prior.

        They are different good optima where there are several, so that R-hat can fail.
        """
        good = self.weights[self.objective >= self.objective[0] - GOOD_OPTIMUM]
        weights = good[np.arange(count) % len(good)]
        squared_length = np.count_nonzero(weights, axis=1) / prior.slab_precision
        return weights * np.sqrt(squared_length / np.sum(weights**2, axis=1))[:, None]


def rayleigh_search(target: RayleighTarget, *, by_sample: bool) -> StepwiseSearch:
    """Return the search whose objective approximates the log quasi-posterior probability of a subset."""
    cost = target.prior.sparsity * np.log(len(target.views.rows)) + WEIGHT_COST
    objective = Objective(0.0, target.prior.scale, np.full(2, cost))
    return StepwiseSearch(target.views, objective, target.max_active, by_sample=by_sample)


def find_starts(target: RayleighTarget) -> Starts:
    """Return the search's optima for this quasi-posterior."""
    optima = (search := rayleigh_search(target, by_sample=False)).optima()
    weights = np.array([np.concatenate(search.weights(optima, active)) for active in optima.active_sets])
    distinct = np.sort(np.unique(weights != 0, axis=0, return_index=True)[1])
    return Starts(weights[distinct], optima.objective[distinct])


def target_and_starts(views: Views, options: Options, n: int) -> tuple[RayleighTarget, Starts]:
    """Return the quasi-posterior for ``n`` samples, and its optima.

    Unless the user gave the scale, it is lowered to at most 1.5 times the normal likelihood's slope at the best
    optimum. The paper's 2n would take a weak pair's spurious gains in correlation for evidence.
    """
    starts = find_starts(target := options.rayleigh_target(views, n))
    for _ in range(0 if options.scale else 2):  # spurious features raise the first search's correlation
        limit = _STEEPEST * likelihood_slope(sample_correlation(starts.weights[0], views), n)
        if limit >= target.prior.scale:
            break
        starts = find_starts(target := target._replace(prior=target.prior._replace(scale=limit)))
    return target, starts
