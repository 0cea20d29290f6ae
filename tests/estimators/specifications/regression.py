"""The Spike-and-Slab LASSO, with a covariate and columns in unequal units."""

import numpy as np
import pandas as pd

import sparsebayes as sb

from .row import Row

RNG = np.random.default_rng(0)
X = RNG.normal(3, 1, (60, 12)) * np.geomspace(0.1, 10, 12)
AGE = pd.DataFrame({"age": RNG.normal(50, 10, 60)})
DATA = {"X": X, "y": RNG.normal(20 * X[:, 0] - 0.3 * X[:, 11] + 0.1 * AGE["age"]), "covariates": AGE}


def row(method):
    return Row(
        sb.SpikeSlabLasso(method, random_state=0),
        DATA,
        sb.models.spike_slab_lasso,
        lambda sites: sites["intercept"][:, None] + sites["coef"] @ np.column_stack([X, AGE]).T,
        lambda fit: fit.predict(X, covariates=AGE),
    )


ROWS = {"lasso": row("coordinate"), "lasso, gibbs": row("gibbs")}
