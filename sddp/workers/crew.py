"""Where tasks run: on this machine's threads, or on a Dask cluster."""

import numbers
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

from lattice.errors import InputError, check_count
from sddp.cuts import CutPool
from sddp.iteration import Settings

Workers = Any  # a number of threads, a Dask Client, a scheduler's address, or None for all cores
Learn = Callable[[Settings, CutPool, Any], Any]  # does a task, and returns its `cuts` and more
MOST_THREADS = 1024


class Future(Protocol):
    def result(self) -> Any: ...


class Crew(Protocol):
    def share(self, data: Any) -> Any:
        """Something to pass to `submit` in place of `data`, so that it travels once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future: ...

    def begin(self, settings: Settings, pool: CutPool) -> None:
        """Get ready for tasks that start from `pool`."""

    def start(self, learn: Learn, pool: CutPool, task: Any) -> Future:
        """Start a task on `pool`, which is the first pool and all that was `merged` since."""

    def merged(self, future: Future) -> None: ...

    def close(self) -> None: ...


class Deferred:
    """Runs in the caller's thread, once its result is asked for."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.result = partial(function, *arguments)


class Threads:
    def __init__(self, count: int) -> None:
        self._executor = ThreadPoolExecutor(count, "sddp") if count > 1 else None

    def share(self, data: Any) -> Any:
        return data

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        if self._executor is None:
            return Deferred(function, *arguments)
        return self._executor.submit(function, *arguments)

    def begin(self, settings: Settings, pool: CutPool) -> None:
        self._settings = settings

    def start(self, learn: Learn, pool: CutPool, task: Any) -> Future:
        return self.submit(learn, self._settings, pool, task)

    def merged(self, future: Future) -> None:
        """Threads read the pool itself."""

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)


@contextmanager
def hire(workers: Workers) -> Iterator[Crew]:
    crew: Crew
    if workers is None:
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        crew = Threads(len(usable) if usable else os.cpu_count() or 1)
    elif isinstance(workers, numbers.Number):
        crew = Threads(check_count("workers", workers, most=MOST_THREADS))
    elif isinstance(workers, str) or hasattr(workers, "scatter"):
        from sddp.cluster import Cluster

        crew = Cluster(workers)
    else:
        raise InputError(
            f"workers must be a number, a Dask Client or a scheduler's address; got {workers!r}."
        )
    try:
        yield crew
    finally:
        crew.close()
