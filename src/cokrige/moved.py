"""The import paths of earlier releases, each of which leads to the module that has its names."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "cokrige.isotropy": "cokrige.exploring",
    "cokrige.limits": "cokrige.support.limits",
    "cokrige.resources": "cokrige.support.resources",
}


class MovedModules(MetaPathFinder, Loader):
    """Makes an old path a second name for the module itself, which is imported only then."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
