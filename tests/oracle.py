"""The paper's formulas as written, in 50-digit arithmetic."""

import mpmath
import numpy as np
from scipy import linalg

mpmath.mp.dps = 50


def binomial(k, n, chance):
    return mpmath.binomial(n, k) * chance**k * (1 - chance) ** (n - k)


def with_replacement(positives, tests, *parameters):
    prevalence, bias, fpr, fnr = map(mpmath.mpf, parameters)
    weight = prevalence * mpmath.exp(bias)
    infected = weight / (weight + 1 - prevalence)
    return mpmath.log(binomial(positives, tests, infected * (1 - fnr) + (1 - infected) * fpr))


def errors(positives, tests, infected, fpr, fnr):
    found = range(max(0, positives - tests + infected), min(positives, infected) + 1)
    return sum(binomial(k, infected, 1 - fnr) * binomial(positives - k, tests - infected, fpr) for k in found)


def without_replacement(positives, tests, population, *parameters):
    """A fractional number of infected follows the gamma function."""
    infected, bias, fpr, fnr = map(mpmath.mpf, parameters)
    weights = [
        mpmath.binomial(infected, k)
        * mpmath.binomial(population - infected, tests - k)
        * mpmath.exp(bias * k)
        for k in range(tests + 1)
    ]
    total = sum(weight * errors(positives, tests, k, fpr, fnr) for k, weight in enumerate(weights) if weight)
    return mpmath.log(total / sum(weights))


def derivatives(function, at):
    """The gradient and the Hessian."""
    axes = range(len(at))

    def along(*chosen):
        return float(mpmath.re(mpmath.diff(function, at, [chosen.count(axis) for axis in axes])))

    return [along(i) for i in axes], [[along(i, j) for i in axes] for j in axes]


def correlations(days, rate, roughness):
    """Of the prior on a path, from the differential equation itself."""
    drift = np.array([[0, 1], [-(rate**2), -2 * rate]])
    shocks = np.diag([roughness * 4 * rate / 5, (1 - roughness) * 4 * rate**3])
    stationary = linalg.solve_continuous_lyapunov(drift, -shocks)
    apart, where = np.unique(np.abs(days[:, None] - days), return_inverse=True)
    return (linalg.expm(apart[:, None, None] * drift) @ stationary)[where, 0, 0]
