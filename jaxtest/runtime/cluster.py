"""Sharing blocks of series among the workers of a Dask cluster."""

import contextlib
import logging
import operator
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import numpy as np

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, check_choice, note
from jaxtest.runtime import devices
from jaxtest.runtime.cluster_health import PATIENCE, Health
from jaxtest.sorted_rows import spans_of, starts_of

Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Called with the amount of work done so far, and the total."""

_ROWS_PER_TASK = 100_000  # some megabytes, which Dask passes on without complaint
_TASKS_PER_WORKER = 4
_BETWEEN_CHECKS = 1  # seconds


@dataclass(frozen=True, eq=False)
class _Cluster:
    client: Any
    device: str
    health: Health
    seen: set[str] = field(default_factory=set)
    """The kinds of hardware that have done work."""


def spread(
    work: Callable[..., Result], rows: Any, series: Integers, progress: Progress | None, *each: Any
) -> Result:
    """`work(rows, series, progress, *each)`, which treats each series alone, on the cluster in use or here.

    `rows` has a value per row, and `each` one per series.
    Each task holds its own rows, so the scheduler can hand those of a lost worker to another.
    """
    hardware = devices.current()
    if (cluster := hardware.cluster) is None:
        return work(rows, series, progress, *each)
    import distributed

    client, asked = cluster.client, (cluster.device, hardware.precision)
    wanted = _TASKS_PER_WORKER * max(len(cluster.health.workers()), 1)
    starts = starts_of(series)

    def submit(span: slice) -> Any:
        own = slice(*np.searchsorted(starts, span.indices(len(series))[:2]))
        block = jax.tree.map(operator.itemgetter(span), (rows, series))
        return client.submit(
            _task, work, *block, jax.tree.map(operator.itemgetter(own), each), *asked, pure=False
        )

    tasks = list(map(submit, spans_of(starts, min(_ROWS_PER_TASK, len(series) // wanted + 1))))
    parts = {}
    try:
        for done, task in enumerate(_as_they_end(tasks, cluster.health), 1):
            parts[task.key], kind = task.result()
            if kind not in cluster.seen:
                cluster.seen.add(kind)
                note(f"Device of a worker: {kind}.")
            if progress:
                progress(done, len(tasks))
    except distributed.KilledWorker as error:
        raise InputError(f"Workers keep dying, perhaps for lack of memory. {error}") from None
    except CancelledError:
        raise InputError("The Dask scheduler has stopped, or has cancelled the work.") from None
    finally:
        for task in tasks:
            task.release()  # unlike cancelling, this does not wait for the scheduler
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *(parts[task.key] for task in tasks))


def _as_they_end(tasks: list[Any], health: Health) -> Iterator[Any]:
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for task in tasks:
        task.add_done_callback(ended.put)
    left = len(tasks)
    while left:
        try:
            task = ended.get(timeout=_BETWEEN_CHECKS)
        except queue.Empty:
            health.check()
            continue
        if task.status != "finished":
            health.check()  # it may know why
        left -= 1
        yield task


@contextlib.contextmanager
def connected(client: Any, device: str) -> Iterator[None]:
    """Use the cluster of a Dask client, or of a scheduler's address. A client that was given stays open."""
    if client is None:
        yield
        return
    check_choice("device", device, devices.DEVICES, InputError)
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask. Install it with jaxtest[dask].") from None
    with contextlib.ExitStack() as stack:
        if isinstance(client, str) and client:
            try:
                distributed.comm.resolve_address(client)  # a client with a bad address hangs as it ends
                client = stack.enter_context(_own_client(client))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach a Dask scheduler at {client}: {error}") from None
        if not isinstance(client, distributed.Client):
            raise InputError(f"client must be a Dask Client or a scheduler's address, not {client!r}.")
        with devices.using(devices.current()._replace(cluster=_Cluster(client, device, Health(client)))):
            yield


@contextlib.contextmanager
def _own_client(address: str) -> Iterator[Any]:
    """Dask's log is silenced, since it prints a traceback where `Health` raises a short message."""
    import distributed

    logger = logging.getLogger("distributed")
    client, level = distributed.Client(address, timeout=PATIENCE, set_as_default=False), logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        with contextlib.suppress(TimeoutError):
            client.close(timeout=PATIENCE)
        logger.setLevel(level)


def _task(
    work: Callable[..., Result], rows: Any, series: Integers, each: Any, device: str, precision: str
) -> tuple[Result, str]:
    with devices.using(hardware := devices.find(device, precision)):
        return work(rows, series, None, *each), str(hardware)
