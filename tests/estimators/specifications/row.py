"""The form of a row in the table of test_specification.py. Each file beside this one has a family's ``ROWS``."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Row(NamedTuple):
    estimator: Any  # with its defaults, but for the seed
    data: dict  # the arguments of ``fit``, which the exported model takes too
    function: Callable  # in sparsebayes.models
    from_sites: Callable  # from the model's sites, each with draws first, to every draw's predictions
    from_fit: Callable  # from the fit to its own predictions, with the effects of its ``corrections`` undone
    corrections: frozenset = frozenset()  # the names that the fit must record
    n_independent: int = 400  # about how many independent draws stand behind the fit's answers and its guide
