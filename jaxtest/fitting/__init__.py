"""Fits in pure JAX: arrays and pytrees in and out, under `jit`, `vmap` and `grad`."""

from typing import TYPE_CHECKING

from jaxtest.lazy import on_first_use

if TYPE_CHECKING:
    from jaxtest.fitting.curves.curve import Curve
    from jaxtest.fitting.curves.smoothing import smooth
    from jaxtest.fitting.peak import Peak, laplace

__all__ = ["Curve", "Peak", "laplace", "smooth"]

_HOMES = {"Peak": "peak", "laplace": "peak", "Curve": "curves.curve", "smooth": "curves.smoothing"}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
