"""The probability model: pure JAX, arrays in and out."""

from jaxtest.kernels.likelihood import log_likelihood

__all__ = ["log_likelihood"]
