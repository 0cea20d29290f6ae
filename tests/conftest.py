import importlib.util
import os
import tempfile
from pathlib import Path

# Test processes run side by side, and BLAS threads that compete for the cores are far slower than one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Most of the suite's time is XLA's compiler, on programs that then run for a moment.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1 --xla_cpu_multi_thread_eigen=false",
)

import pytest


def pytest_configure(config):
    """Workers and subprocesses inherit the folder, so a program is compiled once in a run."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ.update(JAX_COMPILATION_CACHE_DIR=folder.name, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0.2")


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


@pytest.fixture
def compilations():
    """The name of each program that JAX compiles, or takes from its cache on disk, during the test."""
    import jax

    names = []

    def listener(event, *_, fun_name="", **__):
        names.extend([fun_name] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield names
    jax.monitoring.unregister_event_duration_listener(listener)
