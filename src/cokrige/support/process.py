"""Settings of the whole process that a fit touches, and puts back whatever other threads do.

A context that saves a setting and restores it is unsafe in threads: the second to enter saves the
first one's change, and may restore it last. Here the first to enter saves, and the last restores.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Shared:
    """A context that stays open for as long as any thread is inside it."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._open = ExitStack()
        self._inside = 0
        self.threads: set[int] = set()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self.threads.clear()
                self._open.enter_context(self._context())
            self._inside += 1
            self.threads.add(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._open.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_ONE_BLAS_THREAD = _Shared(lambda: _controller().limit(limits=1, user_api="blas"))


def serial_blas(wanted: bool = True) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: on small matrices its threads cost more than they give."""
    return _ONE_BLAS_THREAD if wanted else nullcontext()


@contextmanager
def _filters_restored() -> Iterator[None]:
    filters = warnings.filters
    entries = list(filters)
    yield
    # One thread alone cannot have muddled them, so any change is then the user's own.
    if len(_WARNING_FILTERS.threads) > 1:
        filters[:] = entries  # type: ignore[index]
        warnings.filters = filters


_WARNING_FILTERS: _Shared = _Shared(_filters_restored)


def keeps_warning_filters(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Undo what SciPy and pandas leave in the warning filters when they run in several threads."""

    @wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _WARNING_FILTERS:
            return function(*args, **kwargs)

    return guarded
