import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from threadpoolctl import threadpool_info

from sparsebayes.data.matrix.products import Products
from sparsebayes.data.threads import one_blas_thread


@pytest.mark.parametrize("width", [1, 9, 46])
def test_compiled_products_equal_scipys(width):
    rng = np.random.default_rng(width)
    cells = rng.normal(size=(1500, 2000)) * (rng.random((1500, 2000)) < 0.1)
    cells[[0, 700, -1]] = cells[:, [0, -1]] = 0
    products, weights, scores = Products(sparse.csr_array(cells)), *(rng.normal(size=(n, width)) for n in (2000, 1500))
    assert products.has_own_threads
    for _ in range(2):
        assert_allclose(products.times(weights), cells @ weights, atol=1e-10)
        assert_allclose(products.transpose_times(np.asfortranarray(scores)), cells.T @ scores, atol=1e-10)


def test_fits_that_overlap_leave_blas_as_they_found_it():
    def counts():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before, entered, leave = counts(), threading.Event(), threading.Event()

    def other():
        with one_blas_thread():
            entered.set()
            leave.wait()

    with one_blas_thread():
        (thread := threading.Thread(target=other)).start()
        entered.wait()
        during = counts()
    leave.set()
    thread.join()
    assert set(during.values()) == {1}
    assert before.items() <= counts().items()
