"""Running independent jobs, here or on a user's executor, with progress."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from tqdm import tqdm

Job = TypeVar("Job")
Result = TypeVar("Result")

_IN_FLIGHT = 256


def progress_bar(total: int | None, label: str, progress: bool) -> "tqdm[Any]":
    """Return a bar on standard error that appears only once the work has taken two seconds."""
    # Passing no `disable` at all leaves TQDM_DISABLE in charge.
    hidden: dict[str, Any] = {} if progress else {"disable": True}
    return tqdm(total=total, desc=label, delay=2, leave=False, mininterval=0.5, **hidden)


def run_jobs(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    *,
    executor: Executor | None = None,
    label: str = "",
    progress: bool = False,
) -> Iterator[Result]:
    """Yield `function(job)` for each job, in order.

    The jobs are fixed before any runs, so results cannot depend on the number of workers.
    """
    results = map(function, jobs) if executor is None else _submitted(function, jobs, executor)
    with progress_bar(len(jobs), label, progress and len(jobs) > 1) as bar:
        for result in results:
            bar.update()
            yield result


def _submitted(
    function: Callable[[Job], Result], jobs: Sequence[Job], executor: Executor
) -> Iterator[Result]:
    waiting: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            waiting.append(executor.submit(function, job))
            if len(waiting) >= _IN_FLIGHT:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def thread_count() -> int:
    """Return the number of threads for compiled loops: all cores, or NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def in_threads(function: Callable[[slice], Result], count: int, size: int) -> Iterator[Result]:
    """Run a function that releases the GIL on consecutive slices of `range(count)`.

    Numba's own thread pool is not used because it is unsafe under a user's thread or fork pool.
    """
    slices = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    if len(slices) < 2 or thread_count() == 1:
        yield from map(function, slices)
    else:
        with ThreadPoolExecutor(thread_count()) as pool:
            yield from pool.map(function, slices)
