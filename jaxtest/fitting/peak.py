"""`fitting.laplace`: the peak of any log density, and the normal distribution that matches it there."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.extend.core import Jaxpr
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve
from jax.typing import ArrayLike

from jaxtest.fitting.implicit import root_of
from jaxtest.fitting.newton import derivatives, descend, is_minimum, polish
from jaxtest.fitting.optimizers import follow
from jaxtest.fitting.solver import Params
from jaxtest.kernels.arguments import nan_unless
from jaxtest.runtime.precision import in_float64


class Peak(NamedTuple):
    """The result of `laplace`: the maximum of a log density, and the normal approximation around it.

    If the search has not converged, every number is NaN, and so is every derivative.

    Attributes:
        params: The parameters at which the log density is greatest, in the same form as `start`.
        covariance: The inverse of minus the Hessian there, as one matrix. Its rows are in the order of
            `jax.flatten_util.ravel_pytree(params)`, which sorts the keys of a dict.
        log_evidence: Laplace's approximation to the log of the density's integral. It is the log marginal
            likelihood if the density is a likelihood times a proper prior.
        converged: Whether the search ended at a local maximum that curves down in every direction.
    """

    params: Params
    covariance: Array
    log_evidence: Array
    converged: Array

    @in_float64
    @functools.partial(jax.jit, static_argnames="n")
    def sample(self, key: Array, n: int) -> Params:
        """Draw parameters from the normal approximation.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`. The same key gives the same draws.
            n: The number of draws.

        Returns:
            Draws in the same form as `params`, with a new first axis of length `n`. The fits of a batch from
                `vmap` are drawn independently, and their axes come next.
        """
        if self.converged.ndim:
            keys = jax.random.split(key, len(self.converged))
            return jax.vmap(lambda peak, key: peak.sample(key, n), out_axes=1)(self, keys)
        mean, unravel = ravel_pytree(self.params)
        return jax.vmap(unravel)(jax.random.multivariate_normal(key, mean, self.covariance, (n,)))


def laplace(
    log_density: Callable[[Params], ArrayLike],
    start: Params,
    *,
    optimizer: optax.GradientTransformation | None = None,
) -> Peak:
    """Maximise any log density, and approximate it by a normal distribution there (Laplace's method).

    It does the work of R's `optim(..., hessian = TRUE)`, with exact derivatives. A failed search raises no
    error, so check `converged`. That is false if the density is unbounded, flat in some direction, or
    greatest at an edge or at infinity. The result can be differentiated with respect to anything that
    `log_density` uses, and the memory for that does not grow with the number of steps.

    Args:
        log_density: A JAX function from the parameters to one number, such as a log-likelihood plus a log
            prior. Outside its domain it may return NaN or -inf.
        start: The starting values: a number, an array, or any nest of dicts, tuples and lists of them.
        optimizer: An Optax optimizer to search with, in place of Newton's method. It is given minus the log
            density. Once it is within a hundredth of a standard deviation of the maximum, Newton's steps
            supply the last digits.

    Returns:
        A `Peak`, with the estimate in `params` and its covariance matrix in `covariance`.

    Examples:
        >>> from jaxtest import kernels
        >>> def log_density(params):
        ...     return kernels.log_likelihood(45, 1000, params["prevalence"], fpr=0.0002, fnr=0.2)
        >>> peak = laplace(log_density, {"prevalence": 0.5})
        >>> bool(peak.converged), round(peak.params["prevalence"].item(), 6)
        (True, 0.056014)
        >>> round(peak.covariance.item() ** 0.5, 6)
        0.008196
    """
    if not optax.tree.size(start):
        raise ValueError("start holds no numbers. Give a value for each parameter.")
    # Tracing brings out what the density closes over, so that it can be checked and differentiated.
    with jax.enable_x64(True):
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.float64), start)
        traced = jax.make_jaxpr(lambda params: jnp.asarray(log_density(params), jnp.float64))(shapes)
    if shape := traced.out_avals[0].shape:
        raise ValueError(f"log_density must return one number, not shape {shape}. Sum its terms.")
    fit = functools.wraps(laplace)(functools.partial(_approximate, traced.jaxpr, optimizer))
    return in_float64(jax.jit(fit))(start, traced.consts)


def _approximate(
    log_density: Jaxpr,
    optimizer: optax.GradientTransformation | None,
    start: Params,
    closed_over: list[Array],
) -> Peak:
    first, unravel = ravel_pytree(optax.tree.cast(jax.lax.stop_gradient(start), jnp.float64))

    def objective(point: Array, given: list[Array] = closed_over) -> Array:
        return -jax.core.eval_jaxpr(log_density, given, *jax.tree.leaves(unravel(point)))[0]

    # Jitted, so that its many uses share one trace.
    frozen = jax.jit(functools.partial(objective, given=jax.lax.stop_gradient(closed_over)))
    near = descend(frozen, first) if optimizer is None else follow(optimizer, frozen, first, unravel)
    end, local = polish(frozen, near)
    converged = is_minimum(frozen, end, local)
    # The slopes along the axes are conditions of one size, whatever the parameters' units.
    point = root_of(lambda point: jax.grad(objective)(point) @ local.axes, end)
    value, _, hessian = derivatives(objective, point)
    factor = jnp.linalg.cholesky(hessian)
    inverse = cho_solve((factor, True), jnp.eye(point.size))
    log_evidence = point.size * math.log(2 * math.pi) / 2 - jnp.log(jnp.diag(factor)).sum() - value
    point, covariance, log_evidence = (
        nan_unless(converged, result) for result in (point, (inverse + inverse.T) / 2, log_evidence)
    )
    return Peak(unravel(point), covariance, log_evidence, converged)
