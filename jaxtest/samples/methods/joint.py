"""Maximum likelihood and Laplace's covariance for constant parameters, with replacement."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit

from jaxtest.arrays import Values
from jaxtest.fitting.newton import descend, expand
from jaxtest.fitting.peak import Peak, laplace
from jaxtest.kernels.binomial import half_deviance
from jaxtest.kernels.positivity import Assumptions, apparent, corrected
from jaxtest.runtime.compiling import Compiled
from jaxtest.samples.methods.sample import Sample, moments

KINDS = ("stream", "survey", "uninfected", "infected")
_GENERIC = (-1.1, 0.7, -2.9, -1.7)  # a point at which nothing cancels by accident


class Problem(NamedTuple):
    """Counts in the order of `KINDS`, and parameters in the order of the kernels' `PARAMETERS`."""

    positives: Values
    tests: Values
    free: Values
    known: Values
    survey_rates: Values
    """The survey's own FPR and FNR. NaN means that it shares the rate of routine testing."""


def natural(working: Values) -> Array:
    """From the working scale: the bias itself, and the logits of the others. They are on the last axis."""
    return jnp.where(jnp.arange(4) == 1, working, jax.nn.sigmoid(working))


def _chances(working: Array, problem: Problem) -> tuple[Array, Array]:
    prevalence, bias, fpr, fnr = jnp.where(problem.free, natural(working), problem.known)
    own = jnp.where(jnp.isnan(problem.survey_rates), jnp.array([fpr, fnr]), problem.survey_rates)
    rest = jnp.where(problem.free, natural(-working), 1 - problem.known)[0]
    shares = jnp.array([prevalence, prevalence, 0, 1]), jnp.array([rest, rest, 1, 0])
    rates = jnp.array([fpr, own[0], fpr, fpr]), jnp.array([fnr, own[1], fnr, fnr])
    return apparent(*shares, Assumptions(jnp.array([bias, 0, 0, 0]), *rates))


def _start(problem: Problem) -> Array:
    """Each parameter from the counts that bear on it most directly."""
    seen, has = (problem.positives + 0.5) / (problem.tests + 1), problem.tests > 0
    guesses = jnp.where(
        has[2:], jnp.array([seen[2], 1 - seen[3]]), jnp.array([seen.min(), 1 - seen.max()]) / 2
    )
    fpr, fnr = jnp.where(problem.free[2:], guesses, problem.known[2:])
    shares = corrected(seen[:2], 1 - seen[:2], Assumptions(0.0, fpr, fnr))[0]
    stream, survey = logit(jnp.clip(shares, seen[:2] / 10, 1 - (1 - seen[:2]) / 10))
    prevalence = jnp.where(has[1], survey, stream - problem.known[1])
    bias = stream - jnp.where(problem.free[0], prevalence, logit(problem.known[0]))
    return jnp.where(problem.free, jnp.array([prevalence, bias, logit(fpr), logit(fnr)]), 0.0)


def _misfit(problem: Problem, working: Array) -> Array:
    """Half the deviance. A known parameter gets a dummy normal term, so one program serves every problem."""
    negatives = problem.tests - problem.positives
    deviance = half_deviance(problem.positives, negatives, *_chances(working, problem)).sum()
    return deviance + jnp.where(problem.free, 0, working**2 / 2).sum()


@Compiled
def fit_joint(problem: Problem) -> tuple[Peak, Array]:
    """The peak on the working scale, and the slopes that show which parameters the counts bear on.

    The slopes are the derivatives of each kind's positivity in each free parameter, at a generic point.
    """
    slopes = jax.jacfwd(lambda working: _chances(working, problem)[0] * (problem.tests > 0))
    return laplace(lambda working: -_misfit(problem, working), _start(problem)), slopes(jnp.array(_GENERIC))


@Compiled
def end_of_search(problem: Problem) -> tuple[Array, Array]:
    """The misfit and each parameter's standard error where the search ends, to say why it found no peak."""
    misfit = functools.partial(_misfit, problem)
    local = expand(misfit, descend(misfit, _start(problem)))
    return local.value, jnp.linalg.norm(local.axes, axis=1)


@Compiled
@jax.vmap
def fit_log_odds(sample: Sample) -> tuple[Array, Array]:
    """The log odds of infection among the tested (4.3), and their variance. They are infinite at 0 and 1.

    The variance is the delta method's, which equals Laplace's because the model is saturated.
    """

    def log_odds(rates: Array) -> Array:
        positive, fpr, fnr = rates
        return jnp.log(jnp.divide(*corrected(positive, 1 - positive, Assumptions(0.0, fpr, fnr))))

    seen = sample.positives / sample.tests
    laws = jnp.array([(seen, seen * (1 - seen) / sample.tests), moments(sample.fpr), moments(sample.fnr)])
    value, slopes = jax.value_and_grad(log_odds)(laws[:, 0])
    return value, slopes**2 @ laws[:, 1]
