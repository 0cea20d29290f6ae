"""Opening a saved fit."""

import inspect
import os
import sys
from typing import Any

from ..errors import InputError
from ..posterior.storage import read_fit


def load(path: str | os.PathLike) -> Any:
    """Return the fitted estimator that ``save`` wrote to ``path``."""
    saved, package = read_fit(path), sys.modules["sparsebayes"]
    # A file can name only a public class that restores itself, so opening one runs no code of its choosing.
    cls: Any = getattr(package, saved.estimator) if saved.estimator in package.__all__ else None
    if not hasattr(cls, "_restore"):
        raise InputError(
            f"{path} holds a {saved.estimator}, which this sparsebayes does not have. Upgrade sparsebayes."
        )
    if unknown := saved.parameters.keys() - inspect.signature(cls).parameters.keys():
        raise InputError(
            f"{path} uses {', '.join(sorted(unknown))}, which this sparsebayes lacks. Upgrade sparsebayes."
        )
    return cls._restore(saved)
