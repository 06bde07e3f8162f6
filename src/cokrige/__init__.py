"""Multivariate spatial covariance models, and cokriging with them.

The names in `api.py`, and those that the API reference lists, are the supported interface. They
are imported on first use, so that `cokrige --help` need not wait for SciPy, pandas and Numba.
"""

import importlib
import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from cokrige.moved import MovedModules

sys.meta_path.append(MovedModules())

if TYPE_CHECKING:
    from cokrige.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name.isidentifier() and not name.startswith("_") and find_spec(f"cokrige.{name}"):
            return importlib.import_module(f"cokrige.{name}")
        api = importlib.import_module("cokrige.api")
        if name != "__all__" and name not in api.__all__:
            raise AttributeError(f"module 'cokrige' has no attribute {name!r}")
        globals()[name] = getattr(api, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))
