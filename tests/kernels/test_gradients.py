"""Every kernel's value and gradient at random edges, against one-sided differences of sums in 900 digits."""

import functools
import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import oracle
import pytest

from jaxtest import kernels
from jaxtest.kernels import summation

pytestmark = pytest.mark.usefixtures("x64", "unoptimised")
TESTS, CASES = 4, 48
NAMES = ("prevalence", "bias", "fpr", "fnr")
ENDLESS = 900  # an infinite bias, to the sums
STEEP = 1e15  # a slope beyond this need only have its sign


def differences(function, at, ends):
    """The value, then the slope in each argument: from the right, except at the end of its range."""
    with mpmath.workdps(900):
        at = [mpmath.mpf(np.nan_to_num(x, posinf=ENDLESS, neginf=-ENDLESS)) for x in at]
        value, slopes = np.array(function(*at)), []
        for axis, end in enumerate(ends):
            step = mpmath.mpf(2) ** (60 - mpmath.mp.prec) * (-1 if at[axis] == end else 1)
            moved = function(*at[:axis], at[axis] + step, *at[axis + 1 :])
            slopes.append((np.array(moved) - value) / step)
        with np.errstate(over="ignore", invalid="ignore"):  # a slope beyond float64 is infinite
            return np.array([value, *slopes], float)


def value_and_slopes(function, *arguments):
    """By reverse mode, for a function of arrays with one element a case."""
    value, pull = jax.vjp(function, *arguments)
    return np.array([value, *pull(jnp.ones_like(value))])


def assert_agree(found, expected, cases):
    """The slope of an infinite value means nothing."""
    found, expected = (np.where(np.isinf(x[0]), x[0], np.clip(x, -STEEP, STEEP)) for x in (found, expected))
    wrong = ~np.isclose(found, expected, rtol=1e-8, atol=1e-8).all(axis=0)
    assert not wrong.any(), [
        (np.transpose(cases)[i], found[:, i], expected[:, i]) for i in np.flatnonzero(wrong)
    ]


def between(values, fraction):
    """The documented rule for four whole counts, of which None lies outside the population."""
    line = (1 - fraction) * values[1] + fraction * values[2]
    if not values[1] * values[2]:
        return line
    logs = [value if value is None else mpmath.log(value) if value else -(10**9) for value in values]
    bends = [a - 2 * b + c for a, b, c in (logs[:3], logs[1:]) if a is not None and c is not None]
    first, second = (bends * 2)[:2]
    share = np.clip((max(abs(logs[2] - logs[1]), min(abs(first), abs(second))) - 6) / 4, 0, 1)
    first, second = (
        mpmath.sign(a) * min(abs(a), 2 * abs(b), 2) for a, b in ((first, second), (second, first))
    )
    sag = fraction * (1 - fraction) * ((2 - fraction) * first + (1 + fraction) * second) / 6
    return mpmath.exp((1 - fraction) * logs[1] + fraction * logs[2] - sag) ** (1 - share) * line**share


def choose(n, k):
    return math.prod(n - j for j in range(k)) / mpmath.mpf(math.factorial(k))


@functools.cache
def errors(fpr, fnr):
    return [[oracle.errors(q, TESTS, k, fpr, fnr) for k in range(TESTS + 1)] for q in range(TESTS + 1)]


def likelihoods(population, prevalence, bias, fpr, fnr):
    """Of each count of positives."""
    ratio = mpmath.exp(bias)

    def mixed(unbiased):
        weights = np.array([unbiased(k) * ratio**k for k in range(TESTS + 1)])
        return np.dot(errors(fpr, fnr), weights) / weights.sum()

    def at(infected):
        return mixed(lambda k: choose(infected, k) * choose(population - infected, TESTS - k))

    if population is None:
        return mixed(lambda k: oracle.binomial(k, TESTS, prevalence))
    infected = prevalence * population
    if min(infected, population - infected) > 30:
        return at(infected)
    left = min(int(infected), population - 1)
    around = [at(n) if 0 <= n <= population else [None] * (TESTS + 1) for n in range(left - 1, left + 3)]
    return np.array([between(values, infected - left) for values in zip(*around, strict=True)])


QUANTITIES = ("log", "chance", "cdf", "survival", "mean", "variance")


def quantities(positives, population, *parameters):
    terms, counts = likelihoods(population, *parameters), np.arange(TESTS + 1)
    law = terms / terms.sum()
    tails = law[: positives + 1].sum(), law[positives + 1 :].sum()
    mean = law @ counts
    return mpmath.log(terms[positives]), law[positives], *tails, mean, law @ counts**2 - mean**2


@functools.cache
def random_edges(finite):
    """Populations are powers of 2, so that a whole number of infected is exactly so. One is a census."""
    rng = np.random.default_rng(0)
    positives = rng.integers(0, TESTS + 1, CASES)
    population = rng.choice([TESTS, 8, 32, 4096], CASES)
    infected = rng.integers(0, np.minimum(population, 7)) + rng.choice([0, 0, 0.25, 0.625], CASES)
    infected = np.where(population > 32, rng.choice([0, 1, 300, 900], CASES) + infected, infected)
    prevalence = infected / population * (rng.random(CASES) > 0.15)
    prevalence = np.where(rng.random(CASES) < 0.3, 1 - prevalence, prevalence)
    bias = rng.choice([0, 0.4, 1, 3, 40, 360, 800, np.inf], CASES) * rng.choice([-1, 1], CASES)
    fpr, fnr = rng.choice([0, 0, 0, 1e-6, 0.02, 0.3], (2, CASES))
    people = population.tolist() if finite else [None] * CASES
    parameters = np.array([prevalence, bias, fpr, fnr])
    expected = [
        differences(functools.partial(quantities, int(count), size), at, (1, None, 1, 1))
        for count, size, at in zip(positives, people, parameters.T, strict=True)
    ]
    expected = dict(zip(QUANTITIES, np.transpose(expected, (2, 1, 0)), strict=True))
    expected["log"][0, np.isinf(bias) & (expected["log"][0] < -ENDLESS / 2)] = -np.inf
    return positives, population if finite else None, parameters, expected


def literal(positives, tests, prevalence, **options):
    def one(positives, prevalence, options):
        return kernels.log_likelihood_literal(positives, tests, prevalence, **options)

    return jax.vmap(one)(positives, prevalence, options)


def method(name):
    def kernel(positives, tests, prevalence, **options):
        law = kernels.Distribution(tests, prevalence, **options)
        if name == "chance":
            return law.chances()[np.arange(CASES), positives]
        return getattr(law, name)(*([positives] if name in ("cdf", "survival") else []))

    return kernel


KERNELS = {"log_likelihood": ("log", kernels.log_likelihood), "literal": ("log", literal)}
KERNELS |= {name: (name, method(name)) for name in QUANTITIES[1:]}


@pytest.mark.parametrize("finite", [False, True], ids=["with-replacement", "without-replacement"])
@pytest.mark.parametrize("name", KERNELS)
def test_the_exact_law(name, finite):
    quantity, kernel = KERNELS[name]
    positives, population, parameters, expected = random_edges(finite)

    def function(*values):
        return kernel(positives, TESTS, **dict(zip(NAMES, values, strict=True)), population=population)

    cases = [positives, population if finite else 0 * positives, *parameters]
    assert_agree(value_and_slopes(function, *parameters), expected[quantity], cases)


@pytest.mark.parametrize("finite", [False, True], ids=["with-replacement", "without-replacement"])
def test_a_weight_that_is_a_bias(finite):
    """The slope in the bias comes through each weight."""
    positives, population, parameters, expected = random_edges(finite)

    def function(prevalence, bias, fpr, fnr):
        weights = bias[:, None] * np.arange(TESTS + 1)
        options = {"fpr": fpr, "fnr": fnr, "population": population}
        return kernels.log_likelihood_weighted(positives, TESTS, prevalence, weights, **options)

    finite_bias = np.isfinite(parameters[1])
    found = value_and_slopes(function, *parameters)
    assert_agree(found[:, finite_bias], expected["log"][:, finite_bias], parameters[:, finite_bias])


@pytest.mark.parametrize("as_if_traced", [False, True])
@pytest.mark.parametrize("name", ["mean", "cdf"])
def test_wide_laws_on_their_own(monkeypatch, name, as_if_traced):
    """With no narrow law among them, nothing is added up count by count."""
    if as_if_traced:
        monkeypatch.setattr(summation, "_may_be_narrow", lambda law: True)
    positives, population, parameters, expected = random_edges(True)
    wide = np.resize(np.flatnonzero((population > 32) & (np.abs(parameters[0] - 0.5) < 0.45)), CASES)

    def function(*values):
        options = dict(zip(NAMES, values, strict=True))
        return method(name)(positives[wide], TESTS, **options, population=population[wide])

    cases = parameters[:, wide]
    assert_agree(value_and_slopes(function, *cases), expected[name][:, wide], cases)


def check(kernel, formula, *choices, ends):
    rng = np.random.default_rng(1)
    cases = np.unique(np.array([rng.choice(values, 24) for values in choices], float), axis=1)
    expected = [differences(formula, at, ends) for at in cases.T]
    assert_agree(value_and_slopes(jax.jit(kernel), *cases), np.transpose(expected), cases)


def log_normal(count, mean, variance):
    return mpmath.log(mpmath.npdf(count, mean, mpmath.sqrt(variance)))


def test_a_traced_law_may_be_narrow():
    def mean(prevalence):
        assert summation._may_be_narrow(law(prevalence)._law())
        return law(prevalence).mean()

    law = functools.partial(kernels.Distribution, 1000, population=10_000)
    assert not summation._may_be_narrow(law(0.03)._law())
    assert jax.eval_shape(mean, 0.03).shape == ()


def test_the_error_law():
    def exact(fpr, fnr):
        return kernels.log_error_law(3, 9, 3, fpr=fpr, fnr=fnr)

    def gaussian(positives, fpr, fnr):
        return kernels.log_error_law(positives, 9, 4, fpr=fpr, fnr=fnr, method="gaussian")

    def formula(positives, fpr, fnr):
        return log_normal(positives, 4 * (1 - fnr) + 5 * fpr, 4 * fnr * (1 - fnr) + 5 * fpr * (1 - fpr))

    rates = [0, 1e-9, 0.2]
    check(exact, lambda *at: mpmath.log(oracle.errors(3, 9, 3, *at)), rates, [*rates, 1], ends=(1, 1))
    check(gaussian, formula, [0, 2.5, 8], [0.1, 0.2], [0, 0.3, 1], ends=(None, 1, 1))


def test_fractional_counts_with_replacement():
    def kernel(positives, tests, prevalence):
        return kernels.log_likelihood(positives, tests, prevalence)

    check(kernel, lambda *at: mpmath.log(oracle.binomial(*at)), [0, 2.5], [3, 5e3], [0.1], ends=[None] * 3)


@pytest.mark.parametrize("method", ["gaussian", "finite-gaussian"])
def test_the_gaussians(method):
    def kernel(positives, prevalence, bias, fpr, fnr):
        options = {"bias": bias, "fpr": fpr, "fnr": fnr, "population": 50, "method": method}
        return kernels.log_likelihood(positives, 20, prevalence, **options)

    def formula(positives, prevalence, bias, fpr, fnr):
        ratio, infected = mpmath.exp(bias), 50 * prevalence
        if method == "gaussian":
            sick = 20 * prevalence * ratio / (prevalence * ratio + 1 - prevalence)
            spread = sick * (1 - sick / 20)
        else:
            middle = 30 - infected + ratio * (infected + 20)
            root = mpmath.sqrt(middle**2 + 80 * ratio * infected * (1 - ratio))
            sick = (
                40 * ratio * infected / (middle + root) if middle > 0 else (root - middle) / (2 - 2 * ratio)
            )
            cells = sick, infected - sick, 20 - sick, 30 - infected + sick
            spread = 1 / sum(1 / cell for cell in cells) if 0 < prevalence < 1 else 0
        noise = sick * fnr * (1 - fnr) + (20 - sick) * fpr * (1 - fpr)
        return log_normal(
            positives, sick * (1 - fnr) + (20 - sick) * fpr, noise + (1 - fpr - fnr) ** 2 * spread
        )

    ends = (None, 1, None, 1, 1)
    check(kernel, formula, [0, 7], [0, 0.25, 1], [-1, 0, 2], [0.01], [0.2], ends=ends)
    check(kernel, formula, [0, 7], [0.125, 0.25], [-1, 2], [0], [0], ends=ends)
    check(kernel, formula, [0, 7], [0.125, 0.75], [-np.inf, -360, 360, np.inf], [0.01], [0.2], ends=ends)


def test_the_bias_function_and_the_kinds_of_test():
    def ratio(prevalence, bias):
        return 1 / (prevalence + (1 - prevalence) * mpmath.exp(-bias))

    check(kernels.bias_function, ratio, [0, 0.25, 0.75, 1], [-3, 0, 1], ends=(1, None))
    check(kernels.bias_function, ratio, [0.25, 0.75], [-np.inf, -360, 360, np.inf], ends=(1, None))
    antibody = functools.partial(kernels.prevalence_for, "antibody")
    check(antibody, lambda s, i, r: (i + r) / (s + i + r), [1, 70], [0, 3], [0, 9], ends=[None] * 3)


def test_a_distribution_goes_in_and_out_of_transformations():
    law = kernels.Distribution(TESTS, [0.25, 0.5], fpr=0)
    shifted, chances = jax.jit(jax.vmap(lambda law: (law, law.chances())))(
        jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, 2), law)
    )
    np.testing.assert_allclose(chances[1], np.array([1, 4, 6, 4, 1]) / 16)
    np.testing.assert_allclose(shifted.mean(), [1, 2])

    slopes = jax.grad(lambda law: law.mean().sum())(law)
    assert isinstance(slopes, kernels.Distribution)
    np.testing.assert_allclose([*slopes.prevalence, slopes.fpr, slopes.fnr, slopes.tests], [4, 4, 5, -3, 0])
    with pytest.raises(ValueError, match="tests are traced"):
        jax.jit(lambda tests: kernels.Distribution(tests, 0.5).chances())(4)
