"""The devices and the precision of the work in hand. No global setting of JAX is changed."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax

from jaxtest.errors import InputError, check_choice, note, warn
from jaxtest.runtime.threads import usable_cores

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

DEVICES = ("auto", "cpu", "gpu")
PRECISIONS = ("float64", "float32")

MOST_TESTS_IN_FLOAT32 = 1e6
"""In one row. Beyond, rounding nears the width of the interval, and solves begin to fail."""

_GPU_STREAMS = 4  # chunks under way at once, so that the host prepares some while others are solved
_SHARE_OF_MEMORY = 0.5
_UNKNOWN_MEMORY = 4e9
_LEAST_BYTES = 64_000_000  # of a chunk on a GPU


class Hardware(NamedTuple):
    devices: tuple[Any, ...]
    platform: str
    precision: str = "float64"
    cluster: Any = None
    """Where series are sent, if they are not solved on these devices."""

    def __str__(self) -> str:
        kind = f"{usable_cores()} cores" if self.platform == "cpu" else self.devices[0].device_kind
        several = f" as {len(self.devices)} devices" if len(self.devices) > 1 else ""
        return f"{self.platform} ({kind}{several}), {self.precision}"

    @property
    def streams(self) -> int:
        """A loop compiled for the CPU uses one core, so threads fill the rest. One more covers waits."""
        return usable_cores() + 1 if self.platform == "cpu" else _GPU_STREAMS

    def room_for(self, count: int, size: int, *, on_cpu: int) -> int:
        """How many of `count` items, which need `size` bytes each, one device takes at a time.

        A CPU is quickest with the few that stay in its cache, and a GPU with as many as its memory holds.
        Powers of two keep the compiled shapes few, and all small jobs share one.
        """
        if self.platform == "cpu":
            return on_cpu
        memory = min(
            (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY) for device in self.devices
        )
        fitting = int(memory * _SHARE_OF_MEMORY / self.streams / size)
        needed = max(2 * math.ceil(count / len(self.devices)) - 1, _LEAST_BYTES // size)
        return 1 << max(min(fitting, needed), 1).bit_length() - 1


_chosen: contextvars.ContextVar[Hardware | None] = contextvars.ContextVar("hardware", default=None)


def find(device: str = "auto", precision: str = "float64") -> Hardware:
    """All local devices of this kind. "auto" is a GPU if there is one."""
    check_choice("device", device, DEVICES, InputError)
    check_choice("precision", precision, PRECISIONS, InputError)
    trouble = _trouble_at_start()
    for platform in ("gpu", "cpu") if device == "auto" else (device,):
        with contextlib.suppress(RuntimeError, AssertionError):
            return Hardware(tuple(jax.local_devices(backend=platform)), platform, precision)
    advice = trouble or (
        "An NVIDIA card needs its driver, and jaxtest installed as jaxtest[cuda12] or jaxtest[cuda13]. Check "
        "too that JAX_PLATFORMS does not rule the device out. Or choose the device auto."
    )
    raise InputError(f"JAX finds no {'device' if device == 'auto' else device.upper()}. {advice}")


@functools.cache
def _trouble_at_start() -> str:
    """JAX tells of a device that fails to start only the first time that it is asked."""
    try:
        jax.local_devices()
    except (RuntimeError, AssertionError) as error:
        cause = str(error).partition(" (you may")[0].partition(" (set JAX_PLATFORMS")[0].rstrip(". ")
        cause = cause or f"there is none for JAX_PLATFORMS={jax.config.values['jax_platforms']}"
        return f"A device could not be started: {cause}. With JAX_PLATFORMS=cpu, only the CPU is tried."
    return ""


def current() -> Hardware:
    return _chosen.get() or find()


@contextlib.contextmanager
def using(hardware: Hardware) -> Iterator[None]:
    """For this thread, and with x64 on."""
    token = _chosen.set(hardware)
    try:
        with jax.enable_x64(True), jax.default_device(hardware.devices[0]):
            yield
    finally:
        _chosen.reset(token)


def on_device(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Act on a public function's `device` and `precision`. One that another calls inherits them."""

    @functools.wraps(function)
    def placed(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        asked: dict[str, Any] = {name: options[name] for name in ("device", "precision") if name in options}
        if _chosen.get() and not asked:
            return function(*arguments, **options)
        remote = options.get("client") is not None  # then the device is the workers' to find
        hardware = find(**asked | {"device": "cpu"} if remote else asked)
        if not remote:
            note(f"Device: {hardware}.")
            if (trouble := _trouble_at_start()) and asked.get("device", "auto") == "auto":
                warn(trouble)
        with using(hardware):
            return function(*arguments, **options)

    return placed
