"""What every family's ``fit`` returns. Features and components are positions here; the estimator names them."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from .diagnostics import Check
from .draws import Draws, Kind
from .record import Kept, Record, Shown


class Convergence(Record):
    kind: Annotated[Kind, Kept()]
    n_iter: Annotated[int, Shown()]
    checks: Annotated[list[Check], Kept()]
    trace: Annotated[np.ndarray | None, Shown("iteration")] = None

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]


class Result(Record):
    """A family adds its estimates, says which dimensions ``support`` has, and gives ``rows`` and ``draw``."""

    convergence: Convergence
    support: Annotated[np.ndarray, Shown("feature")]
    seed: Annotated[int, Kept()]  # of the draws that are made on request
    notes: Annotated[list[str], Shown()]
    # Each applied correction's name and description. Fits saved before these were recorded have no such attribute.
    corrections: Annotated[dict[str, str] | None, Shown()] = None
    alerts: Sequence[str] = ()
    stored_draws: Draws | None = None

    @property
    def kind(self) -> Kind:
        return self.convergence.kind

    def draws(self) -> Draws:
        return self.stored_draws or self.draw(np.random.default_rng(self.seed))

    def draw(self, rng: np.random.Generator) -> Draws:
        """For a fit that stores no draws."""
        raise NotImplementedError

    def rows(self, ci_prob: float) -> dict[str, np.ndarray]:
        """The columns of the summary."""
        raise NotImplementedError


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
