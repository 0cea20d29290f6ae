import importlib.util
import os
from pathlib import Path

# Test processes run side by side, and BLAS threads that compete for the cores are far slower than one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("SPARSEBAYES_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "designs.py").exists():
        pytest.skip("the folder of reference results and real data is absent; set SPARSEBAYES_SHARED")
    return folder


@pytest.fixture(scope="session")
def designs(shared):
    spec = importlib.util.spec_from_file_location("designs", shared / "designs.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
