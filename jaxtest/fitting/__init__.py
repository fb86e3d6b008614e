"""Fits in pure JAX: arrays and pytrees in and out, under `jit`, `vmap` and `grad`."""

from typing import TYPE_CHECKING

from jaxtest.lazy import on_first_use

if TYPE_CHECKING:
    from jaxtest.fitting.joint.terms import Covariate, Neighbours, Shared, Survey
    from jaxtest.fitting.peak import Peak, laplace
    from jaxtest.fitting.smoothing.curve import Curve
    from jaxtest.fitting.smoothing.smooth import smooth

__all__ = ["Covariate", "Curve", "Neighbours", "Peak", "Shared", "Survey", "laplace", "smooth"]

_HOMES = {"Peak": "peak", "laplace": "peak", "Curve": "smoothing.curve", "smooth": "smoothing.smooth"}
_HOMES |= dict.fromkeys(("Covariate", "Neighbours", "Shared", "Survey"), "joint.terms")
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
