"""Every kernel and solver lowers for CUDA, with nothing left to the host. No GPU is needed."""

import functools
import inspect
import re
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import pandas as pd
import pytest

import jaxtest
from jaxtest import kernels
from jaxtest.kernels.likelihood import METHODS
from jaxtest.runtime import devices
from jaxtest.runtime.compiling import Compiled

pytestmark = pytest.mark.usefixtures("x64")
ERRORS = {"fpr": 0.01, "fnr": 0.2}
SAMPLINGS = {"with-replacement": None, "without-replacement": 1_000}
DISTRIBUTION_ARGUMENTS = {
    "mean": (),
    "variance": (),
    "chances": (),
    "cdf": (3,),
    "survival": (3,),
    "quantile": (0.5,),
    "draw": (jax.random.key(0),),
}


def distribution(method, population, share):
    law = kernels.Distribution(20, share, population=population)
    return getattr(law, method)(*DISTRIBUTION_ARGUMENTS[method])


def cases():
    """The public name, a label, and a function of an array of shares."""
    yield "bias_function", "", lambda share: kernels.bias_function(share, 1.0)
    yield "gaussian_rules", "", lambda share: kernels.gaussian_rules(20, share, **ERRORS)
    yield "prevalence_for", "", lambda share: kernels.prevalence_for("antibody", 1.0, share, share)
    for method in ("exact", "gaussian"):
        yield "log_error_law", method, functools.partial(error_law, method)
    for sampling, population in SAMPLINGS.items():
        options = ERRORS | {"population": population}
        for method in METHODS:
            likelihood = functools.partial(kernels.log_likelihood, 3, 20, method=method, **options)
            yield "log_likelihood", f"{method} {sampling}", likelihood
            yield "log_likelihood", f"{method} {sampling} gradient", gradient(likelihood)
        literal = functools.partial(kernels.log_likelihood_literal, 3, 20, **options)
        yield "log_likelihood_literal", sampling, jax.vmap(literal)
        weighted = functools.partial(kernels.log_likelihood_weighted, 3, 20, log_weight=jnp.sqrt, **options)
        yield "log_likelihood_weighted", sampling, weighted
        for method in DISTRIBUTION_ARGUMENTS:
            yield "Distribution", f"{method} {sampling}", functools.partial(distribution, method, population)


def error_law(method, fpr):
    return kernels.log_error_law(3, 20, 4, fpr=fpr, fnr=0.2, method=method)


def gradient(function):
    return jax.grad(lambda share: function(share).sum())


def assert_lowers_for_cuda(function, *arguments):
    """As traced where a GPU is the default, so without the hints for a CPU."""
    with jax.default_device(None), mock.patch("jax.default_backend", return_value="gpu"):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert not re.findall(r"custom_call @\w*callback|is_host_transfer|xla_cpu", exported.mlir_module())


CASES = list(cases())


@pytest.mark.parametrize(
    "function", [pytest.param(f, id=f"{name} {label}".strip()) for name, label, f in CASES]
)
def test_lowers_for_cuda_without_callbacks(function):
    assert_lowers_for_cuda(function, jax.ShapeDtypeStruct((300,), jnp.float64))


def test_every_kernel_is_covered():
    assert {name for name, _, _ in CASES} == set(kernels.__all__)
    methods = inspect.getmembers(kernels.Distribution, inspect.isfunction)
    assert set(DISTRIBUTION_ARGUMENTS) == {name for name, _ in methods if not name.startswith("_")}


def test_smooth_lowers_with_its_gradient():
    def mean(positives):
        return jaxtest.fitting.smooth(positives, 100, **ERRORS).prevalence.mean()

    assert_lowers_for_cuda(jax.value_and_grad(mean), jax.ShapeDtypeStruct((3, 30), jnp.float64))


def test_a_callback_would_be_caught():
    shape = jax.ShapeDtypeStruct((), jnp.float64)
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        assert_lowers_for_cuda(lambda x: jax.pure_callback(abs, shape, x), shape)


COUNTS = jaxtest.simulate(series=2, days=20).assign(drift=lambda table: table.index / 100)
KINDS = pd.DataFrame({"kind": ["survey"], "positives": [9], "tests": [90]})
fit = functools.partial(jaxtest.fit, COUNTS, by="series", **ERRORS)
SOLVERS = {
    "path.fit_path": fit,
    "path.fit_path in float32": functools.partial(fit, precision="float32"),
    "path.fit_path, of infection": functools.partial(fit, bias="drift"),
    "path.fit_path, Gaussian": functools.partial(fit, method="gaussian"),
    "preparing.prepare": functools.partial(fit, bias="drift"),
    "marginals.estimate_prevalence": functools.partial(fit, bias=jaxtest.Normal(0, 1)),
    "path.error": lambda: fit().draws(2),
    "pointwise.fit_reports": functools.partial(fit, smooth=False),
    "profile.fit_gaussian": functools.partial(fit, smooth=False, method="gaussian"),
    "profile.fit_without_replacement": functools.partial(
        fit, smooth=False, population=10**6, sampling="without-replacement"
    ),
    "each_series.improve": functools.partial(fit, borrow=True),
    "each_series.finish": functools.partial(fit, borrow=True),
    "rounds._update": functools.partial(fit, borrow=True),
    "survey.learn_bias": functools.partial(fit, survey=COUNTS.iloc[::5]),
    "joint.fit_joint": functools.partial(
        jaxtest.maximum_likelihood, KINDS, free="prevalence", bias=0, **ERRORS
    ),
    "marginal._log_marginal": functools.partial(jaxtest.posterior, 9, 90, fpr=jaxtest.Beta(2, 99), fnr=0.2),
    "tiles._best_of": functools.partial(
        jaxtest.grid, [3, 4], 20, prevalence=[0.1, 0.2], summed=True, **ERRORS
    ),
    "likelihood._climb": lambda: jaxtest.latent_class(
        pd.DataFrame({"a": [0, 0, 1, 1] * 2, "b": [0, 1] * 4, "site": [0] * 4 + [1] * 4}).iloc[
            [0] * 9 + [7] * 9 + [*range(8)]
        ],
        results=["a", "b"],
        by="site",
    ),
    "estimator.estimate": lambda: jaxtest.cohort(jaxtest.simulate_cohort("random")[0], isolation=5, **ERRORS),
}


class Lowered(Exception):
    """Ends a call before its solver is compiled."""


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_lowers_for_cuda_with_the_arguments_of_a_real_call(name, monkeypatch):
    module, function = re.match(r"(\w+)\.(\w+)", name).groups()
    call = Compiled.__call__

    def lower(solver, *arguments, **static):
        if solver.__name__ != function or not solver.__module__.endswith(module):
            return call(solver, *arguments, **static)
        hardware = devices.current()._replace(platform="gpu")
        assert_lowers_for_cuda(solver.jitted(hardware, **static), *arguments)
        raise Lowered

    monkeypatch.setattr(Compiled, "__call__", lower)
    with pytest.raises(Lowered):
        SOLVERS[name]()


def test_every_solver_is_covered():
    """`prepare` reaches its search through nearby, and joint through newton."""
    sources = Path(jaxtest.__file__).parent.rglob("*.py")
    solving = {
        path.stem
        for path in sources
        if re.search(r"= minimise\(|return minimise\(|first_count\(", path.read_text())
    }
    covered_elsewhere = {"nearby", "newton", "bisection", "distribution"}
    assert solving - covered_elsewhere <= {name.split(".")[0] for name in SOLVERS}
