"""A public model function behind the step that prepares its arguments from the user's data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class PreparedModel:
    """The model that ``to_numpyro`` returns. It adds no site of its own.

    ``func`` is the function in :mod:`sparsebayes.models`. ``prepare`` takes the data as the estimator's ``fit`` does,
    and returns all of that function's arguments by name.
    """

    func: Callable[..., None]
    prepare: Callable[..., dict[str, Any]]

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        self.func(**self.prepare(*args, **kwargs))
