"""What every sampler takes and returns."""

from typing import NamedTuple

import numpy as np


class Schedule(NamedTuple):
    num_warmup: int = 500
    num_samples: int = 1000
    num_chains: int = 4
    progress: bool = False


class Samples(NamedTuple):
    """Arrays whose first two axes are chain and draw."""

    values: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
