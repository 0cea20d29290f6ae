"""Each layout of LD gives what the plain matrix does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from sparsebayes.data.ld import LD, QUANTUM

RNG = np.random.default_rng(0)
COUNTS = [np.rint(np.corrcoef(RNG.normal(size=(size, 9))) / QUANTUM).astype(np.int16) for size in (3, 4)]
R, SCALE = linalg.block_diag(*COUNTS) * QUANTUM, RNG.uniform(0.5, 2, 7)
SCALED = R * np.outer(SCALE, SCALE)
LAYOUTS = {
    "blocks": LD.from_blocks([SCALED[:3, :3].copy(), SCALED[3:, 3:].copy()]),
    "sparse": LD.from_sparse(sparse.csr_array(SCALED)),
    "quantised": LD.from_flat(np.concatenate([block.ravel() for block in COUNTS]), np.array([3, 4]), np.diag(R)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_scores_parts_and_shrinkage_are_those_of_the_correlations(layout):
    ld, truth = LAYOUTS[layout], R / np.sqrt(np.outer(np.diag(R), np.diag(R)))
    assert_allclose(ld.ld_scores(), np.sum(truth**2, axis=1))
    for positions in (np.array([5, 3]), np.array([6, 0, 2])):
        assert_allclose(ld.correlation_submatrix(positions), truth[np.ix_(positions, positions)])
    shrunk = 0.8 * truth
    shrunk[4] = shrunk[:, 4] = 0
    np.fill_diagonal(shrunk, 1)
    assert_allclose(ld.shrunk(0.2, [4]).correlation_submatrix(np.arange(7)), shrunk, atol=QUANTUM)
