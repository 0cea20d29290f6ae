"""What factor analysis is asked. Its data are those of :mod:`..latent.problem`."""

from typing import NamedTuple

from ..drivers.ascent import Control
from ..drivers.sampling import Schedule
from ..latent.problem import Problem

__all__ = ["Options", "Problem"]


class Options(NamedTuple):
    max_factors: int
    prior: str
    method: str
    standardize: bool
    control: Control
    schedule: Schedule
