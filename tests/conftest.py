import gc
import os
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the other worker's core

import jax
import matplotlib
import pytest

from jaxtest.cli import main

matplotlib.use("agg")
gc.set_threshold(100_000)  # tracing makes millions of objects, and little garbage

# Most of the suite's time is compilation. The first two flags are those with which the package compiles its
# solvers. The others spare LLVM its slowest passes, for code that runs a little slower.
XLA_FLAGS = (
    "--xla_backend_optimization_level=1 --xla_cpu_use_fusion_emitters=false "
    "--xla_cpu_parallel_codegen_split_count=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer,"
    "-optimize-regalloc=false,-enable-misched=false,-disable-lsr,-disable-cgp"
)
PUBLIC_DATA = Path(__file__).parents[2] / "shared" / "data"

# Workers share compiled code, but each traces for itself. So one worker takes the tests of smooth fits.
FITS = (
    "tests/series/",
    "tests/cli/",
    "tests/report/",
    "tests/test_released.py",
    "tests/fitting/test_curve.py::test_fit_gives_the_same",
    "tests/fitting/test_curve.py::test_draws",
    "tests/fitting/test_curve.py::test_a_failed_series",
)
SLOW = ("tests/test_docs.py", "tests/kernels/", "tests/runtime/", "tests/fitting/", "tests/cohorts/")
# These take long, and most have a quicker twin. They run last.
LONG = (
    "test_three_devices_agree_with_one",
    "test_a_worker_killed_mid_run_loses_no_series",
    "test_smooth_lowers_with_its_gradient",
    "test_fit_gives_the_same[finite]",
    "test_many_series_are_fitted_in_chunks",
    "test_gradients_agree_with_finite_differences",
    "test_gradients_through_groups",
    "test_a_small_panel_against_nuts",
    "test_all_dates_at_once_give_the_same",
    "test_smooth_fit_covers_where_sampling_with_replacement_is_biased[finite-gaussian]",
    "test_derivatives_in_bias_and_error_rates",
    "test_the_exact_law[cdf-without-replacement]",
    "test_wide_laws_on_their_own",
    "test_draws[100]",
    "test_examples[kernels.md]",
    "test_examples[own-model.md]",
    "test_examples[calibrating.md]",
)


def xla_takes(flags):
    """Asked in another process, since XLA aborts at a flag that it does not know."""
    probe = [sys.executable, "-c", "import jax; jax.jit(lambda: 0)()"]
    return subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True).returncode == 0


def pytest_configure(config):
    """The workers, and the processes that tests start, share compiled code for the length of one run."""
    if not hasattr(config, "workerinput"):
        choices = XLA_FLAGS, XLA_FLAGS.replace(" --xla_cpu_use_fusion_emitters=false", "")  # gone in JAX 0.12
        if "XLA_FLAGS" not in os.environ:
            os.environ["XLA_FLAGS"] = next(filter(xla_takes, choices), "")
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ |= {
            "JAX_COMPILATION_CACHE_DIR": folder.name,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1",
        }


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A worker takes a group at a time. The small ones come late, so that the workers end together."""

    def group(item):
        if is_long(item):
            return "public data" if "public_data" in item.fixturenames else f"long {item.originalname}"
        return "fits" if item.nodeid.startswith(FITS) else item.path.stem

    items.sort(key=lambda item: (is_long(item), group(item) != "fits", not item.nodeid.startswith(SLOW)))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))


def is_long(item):
    return item.name.startswith(LONG) or "public_data" in item.fixturenames


@pytest.fixture
def x64():
    """For tests that call below the public functions, or trace them. The others run with x64 off."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def unoptimised():
    """For large programs that run on a few cases. They compile in half the time, and run far slower."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="session")
def public_data():
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the agencies' files are not part of the project, and are not beside it")
    return PUBLIC_DATA


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Run a command line in an empty folder. Gives the exit status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, more)])
        return stop.value.code or 0, *capfd.readouterr()

    return run


def pytest_make_parametrize_id(val, argname):
    """An archive holds the time it was made, and the workers must agree on the names of the tests."""
    return argname if isinstance(val, bytes) else None
