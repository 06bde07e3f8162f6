"""The one error and the one warning that the library raises on purpose."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType


class InputError(ValueError):
    """The data, the model or an option cannot be used. The message names the cause."""


class CokrigeWarning(UserWarning):
    """The result is usable, but something about it deserves a look."""


_SILENCED: ContextVar[bool] = ContextVar("silenced", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the library's warnings in this thread alone, and leave the process's filters be."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)


def warn(message: str) -> None:
    """Issue a `CokrigeWarning` that points at the caller's line, not at the library's."""
    if _SILENCED.get():
        return
    package = str(Path(__file__).parent)
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CokrigeWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, and count those beyond the first `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """Build the error for a name that does not exist, with the names nearest to it."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    near = [folded[each] for each in difflib.get_close_matches(str(name).casefold(), folded)]
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    choices = listing(map(repr, names), most=30) or "none"
    return InputError(f"There is no {kind} {name!r}.{hint} The choices are: {choices}.")


def choose(kind: str, name: str, known: Sequence[str]) -> str:
    """Return `name` if it is one of `known`, and refuse it otherwise."""
    if name not in known:
        raise unknown_name(kind, name, known)
    return name
