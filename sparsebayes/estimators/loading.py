"""Opening a saved fit."""

import os
from importlib import import_module
from typing import Any

from ..errors import InputError
from ..posterior.storage import read_fit

# A file can name only these classes, so opening one runs no code of its choosing.
_MODULES = {
    "PolygenicScore": ".polygenic",
    "SpikeSlabLasso": ".regression",
    "SparseCCA": ".cca",
    "SparsePCA": ".pca",
    "SparseFactorAnalysis": ".factor",
    "SummaryRegression": ".summary",
}


def load(path: str | os.PathLike) -> Any:
    """Return the fitted estimator that ``save`` wrote to ``path``."""
    saved = read_fit(path)
    if saved.estimator not in _MODULES:
        raise InputError(
            f"{path} holds a {saved.estimator}, which this sparsebayes does not have. Upgrade sparsebayes."
        )
    cls = getattr(import_module(_MODULES[saved.estimator], __package__), saved.estimator)
    if unknown := saved.parameters.keys() - cls._get_param_names():
        raise InputError(
            f"{path} uses {', '.join(sorted(unknown))}, which this sparsebayes lacks. Upgrade sparsebayes."
        )
    return cls._restore(saved)
