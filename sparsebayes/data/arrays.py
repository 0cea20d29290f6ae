"""Names for the kinds of array that the package passes around."""

from typing import Any, TypeGuard

import numpy as np
from scipy import sparse

# A matrix of numbers in memory, after it has been checked.
type DenseOrSparse = np.ndarray | sparse.csr_array
# Whatever a user may pass as a table: an array, a DataFrame, a SciPy or Dask array, an AnnData, or several views in a
# dict or a MuData. These are recognised by their attributes, so that the optional packages need not be imported.
type TableLike = Any
# A selection along one axis: a slice, a boolean mask or integer positions.
type Indexer = slice | np.ndarray
# A boolean for each entry, or one boolean that applies to them all.
type Mask = np.ndarray | bool


def is_sparse(values: object) -> TypeGuard[sparse.csr_array]:
    """Return whether ``values`` is a SciPy sparse array, in a way that also tells the type checker."""
    return sparse.issparse(values)
