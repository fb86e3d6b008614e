"""The probability model as JAX functions of arrays.

Equation numbers are those of Böttcher, D'Orsogna and Chou (2021).
"""

from typing import TYPE_CHECKING

from jaxtest.lazy import on_first_use

if TYPE_CHECKING:
    from jaxtest.kernels.distribution import Distribution
    from jaxtest.kernels.laws import bias_function, gaussian_rules, log_error_law, prevalence_for
    from jaxtest.kernels.likelihood import log_likelihood
    from jaxtest.kernels.weighted import log_likelihood_literal, log_likelihood_weighted

__all__ = [
    "Distribution",
    "bias_function",
    "gaussian_rules",
    "log_error_law",
    "log_likelihood",
    "log_likelihood_literal",
    "log_likelihood_weighted",
    "prevalence_for",
]

_HOMES = {
    "Distribution": "distribution",
    "bias_function": "laws",
    "gaussian_rules": "laws",
    "log_error_law": "laws",
    "log_likelihood": "likelihood",
    "log_likelihood_literal": "weighted",
    "log_likelihood_weighted": "weighted",
    "prevalence_for": "laws",
}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
