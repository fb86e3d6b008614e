"""Checks that a Dask cluster can do the work, each with a short message if it cannot."""

import contextlib
import pkgutil
import sysconfig
import time
from collections.abc import Callable
from typing import Any

from jaxtest.errors import InputError, note

PATIENCE = 10
"""Seconds for the scheduler to answer."""
_WITHOUT_WORKERS = 30  # seconds for one to come back
_PACKAGES = ("jaxtest", "distributed")


class Health:
    """It asks for versions through the standard library, which a process without jaxtest can run too."""

    def __init__(self, client: Any) -> None:
        self._client, self._checked, self._last_seen = client, set[str](), time.monotonic()
        self._compare("The Dask scheduler", client.run_on_scheduler)
        self.check()
        if not self._checked:
            note("Waiting for the cluster's first worker.")

    def check(self) -> None:
        """Each worker is compared with this process once, whenever it joins."""
        workers = self.workers()
        for address in set(workers) - self._checked:
            self._compare(f"The worker at {address}", lambda *question, at=address: self._on(at, question))
            self._checked.add(address)
        if workers:
            self._last_seen = time.monotonic()
        elif self._checked and time.monotonic() - self._last_seen > _WITHOUT_WORKERS:
            raise InputError(f"The cluster lost its last worker, and none came back in {_WITHOUT_WORKERS} s.")

    def workers(self) -> dict[str, int]:
        if self._client.status == "running":
            with contextlib.suppress(OSError, RuntimeError, AttributeError):
                return self._client.sync(self._client.scheduler.ncores, callback_timeout=PATIENCE)
        raise InputError(f"The Dask scheduler has stopped, or gave no answer in {PATIENCE} s.")

    def _on(self, address: str, question: tuple[Any, ...]) -> str:
        return self._client.run(*question, workers=[address])[address]

    def _compare(self, who: str, ask: Callable[..., str]) -> None:
        questions: dict[str, tuple[Any, ...]] = {"Python": (sysconfig.get_python_version,)}
        questions |= {name: (pkgutil.resolve_name, f"{name}:__version__") for name in _PACKAGES}
        for name, (function, *arguments) in questions.items():
            try:
                theirs, ours = ask(function, *arguments), function(*arguments)
            except ImportError:
                raise InputError(f"{who} has no {name}. Install jaxtest[dask] there too.") from None
            except OSError:
                return  # it has gone, which the next check sees
            if theirs != ours:
                raise InputError(f"{who} has {name} {theirs}, but this is {ours}. They must be the same.")
