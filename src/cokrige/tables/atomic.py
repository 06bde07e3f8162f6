"""Write a file so that an interruption leaves the earlier one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cokrige.errors import InputError


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Give the file that writing to `path` would replace, or say why it cannot be written."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if os.path.isdir(target):
        problem = "It is a folder; name a file in it."
    elif not os.path.isdir(target.parent):
        problem = f"There is no folder {Path(path).parent}."
    elif os.path.exists(target) and not os.path.isfile(target):
        problem = "It is not an ordinary file."
    elif not os.access(target.parent, os.W_OK):
        problem = "Its folder is read-only."
    elif os.path.exists(target) and not os.access(target, os.W_OK):
        problem = "It is read-only."
    else:
        return target
    raise InputError(f"Cannot write {path}. {problem}")


@contextmanager
def replace_file(path: str | os.PathLike[str], sidecars: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place if the block succeeds.

    Args:
        path: The file.
        sidecars: Endings, such as ".aux.xml", of the files that belong to it. Those of the old
            file are removed, and those that the block writes are kept.
    """
    target = check_destination(path)
    # The writer creates the file, so it gets the usual permissions and not mkstemp's.
    temporary = target.with_name(f".{secrets.token_hex(8)}{Path(path).suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
        for ending in sidecars:
            # Through a link, a GIS looks for them beside the link.
            Path(f"{Path(path).expanduser()}{ending}").unlink(missing_ok=True)
            Path(f"{target}{ending}").unlink(missing_ok=True)
            if (written := Path(f"{temporary}{ending}")).exists():
                written.replace(f"{target}{ending}")
    except OSError as error:
        raise InputError(f"Cannot write {path}. {error.strerror or error}.") from error
    finally:
        for ending in ("", *sidecars):
            Path(f"{temporary}{ending}").unlink(missing_ok=True)
