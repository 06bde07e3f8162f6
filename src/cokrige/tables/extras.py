"""Say what to install when a format needs the `geo` extra."""

from importlib.util import find_spec

from cokrige.errors import InputError, listing


def require(purpose: str, *packages: str) -> None:
    """Refuse in one line if any of the packages is not installed."""
    if absent := [package for package in packages if find_spec(package) is None]:
        raise InputError(
            f"{purpose} needs {listing(absent)}: install cokrige with its `geo` extra."
        )
