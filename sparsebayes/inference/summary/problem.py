"""What regression from marginal effects is asked, for its own sake or for a polygenic score."""

from typing import Any, NamedTuple

import numpy as np

from ...data.ld import LD
from ..drivers.ascent import Control
from ..drivers.sampling import Schedule


class Problem(NamedTuple):
    """In the order of the LD matrix."""

    effects: np.ndarray
    ld: LD
    noise_variance: np.ndarray
    order: Any = slice(None)  # of the results
    # For a polygenic score, whose effects are standardised: what takes each to the GWAS's units.
    per_allele: Any = 1.0
    names: Any = None  # for messages
    reference_size: float | None = None  # the number of people behind the LD, if they are not the study's


class Options(NamedTuple):
    method: str
    control: Control
    schedule: Schedule
    inclusion_prior: float | None = None
    slab_variance: float | None = None
    spike_variance: float | None = None
    block_jobs: int | None = 1  # threads for the LD blocks
    client: Any = None  # of a Dask cluster, to sweep them on
