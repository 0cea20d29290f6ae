"""The form of one check, and what several share. Each file beside this one has a family's ``checks()``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsebayes.inference.drivers.numpyro_backend import TracedPartial, run_nuts
from sparsebayes.inference.drivers.sampling import Schedule

KEPT = 19  # thinned draws, among which the truth is ranked
GIBBS, NUTS = Schedule(300, 40 * KEPT, 1), Schedule(200, 10 * KEPT, 1)
LD = 0.8 ** np.abs(np.subtract.outer(range(12), range(12)))
Values = dict[str, np.ndarray]  # a type statement could not be pickled for the workers


class Check(NamedTuple):
    simulate: Callable  # the NumPyro model, without data
    observed: str
    sample: Callable[[np.ndarray, np.random.Generator], Values]  # one chain, with a leading axis for it
    quantities: Callable[[Values, np.ndarray], dict[str, float]]
    # Which data sets can be fitted, if not all. A condition on the data alone leaves the ranks uniform.
    is_usable: Callable[[np.ndarray], bool] | None = None


def coefficients(log_likelihood: Callable, values: Values, data: np.ndarray) -> dict[str, float]:
    coef = values["coef"]
    found = {"one coefficient": coef[5], "all coefficients' size": np.abs(coef).sum(), "rate": values["inclusion_rate"]}
    return found | {
        "variance": values.get("noise_variance", values.get("slab_variance")),
        "log likelihood": log_likelihood(values, data),
    }


def sample_by_nuts(model: TracedPartial, data: np.ndarray, rng: np.random.Generator) -> Values:
    return run_nuts(model.on(data), dict, NUTS, rng).values
