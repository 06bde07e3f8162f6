"""A chapter's source file: its name, its header and its parameters. Needs no Jupyter."""

import ast
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cokrige import resources
from cokrige.errors import InputError, choose

_PARAMETERS_CELL = re.compile(r'^# %% [^\n]*"parameters"[^\n]*\n(.*?)(?=^# %%|\Z)', re.M | re.S)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_KINDS = {"str": str, "float": float, "int": int, "bool": bool}
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", dict: "a mapping"}


def chapter_names() -> list[str]:
    """Return the name of every chapter."""
    return sorted(path.stem for path in resources.notebook_folder().glob("*.py"))


def source_file(name: str) -> Path:
    """Return the source of a chapter, and refuse a name that has none."""
    return resources.notebook_folder() / f"{choose('chapter', name, chapter_names())}.py"


def header(source: Path) -> dict[str, Any]:
    """Return the `cokrige` section of a chapter's YAML header."""
    import yaml

    found = re.match(r"# ---\n(.*?)^# ---$", source.read_text("utf-8"), re.M | re.S)
    text = re.sub(r"^# ?", "", found[1], flags=re.M) if found else ""
    return dict((yaml.safe_load(text) or {}).get("jupyter", {}).get("cokrige", {}))


@dataclass(frozen=True)
class Parameter:
    """One assignment of a parameters cell, with the comment above it."""

    name: str
    default: Any
    annotation: str
    description: str

    def convert(self, text: str) -> Any:
        """Read a command-line value as the type of the default, or else of the annotation."""
        optional = self.default is None or "None" in self.annotation
        if optional and text.strip().casefold() in ("none", "null"):
            return None
        words = re.findall(r"\w+", self.annotation)
        annotated = next((_KINDS[word] for word in words if word in _KINDS), None)
        if isinstance(self.default, list) or "list" in words:
            kind = annotated or (type(self.default[0]) if self.default else str)
            return [self._as(kind, item) for item in self._items(text)]
        if isinstance(self.default, dict) or "dict" in words:
            return self._as(dict, text)
        return self._as(annotated or (None if self.default is None else type(self.default)), text)

    def _items(self, text: str) -> list[Any]:
        if not text.lstrip().startswith("["):
            return [item.strip() for item in text.split(",") if item.strip()]
        # Items are read as text, so that a column named NO or 1e3 keeps its name.
        items = self._parse(text, as_text=True)
        if not isinstance(items, list):
            raise InputError(f"The parameter {self.name!r} needs a list, not {text!r}.")
        return items

    def _parse(self, text: str, as_text: bool = False) -> Any:
        import yaml

        try:
            return yaml.load(text, yaml.BaseLoader if as_text else yaml.SafeLoader)
        except yaml.YAMLError:
            message = f"The parameter {self.name!r} is not valid JSON or YAML: {text!r}."
            raise InputError(message) from None

    def _as(self, kind: type | None, item: Any) -> Any:
        if kind is None:
            try:
                return float(item) if re.search(r"[.eE]", item) else int(item)
            except ValueError:
                return item
        if kind is list:
            return self._parse(str(item).replace("'", ""))
        if kind is dict:
            value = self._parse(item) if isinstance(item, str) else item
            if isinstance(value, dict):
                return value
        elif isinstance(item, str):
            try:
                return _TRUTH[item.strip().casefold()] if kind is bool else kind(item)
            except (KeyError, ValueError):
                pass
        wanted = _WANTED.get(kind, "text")
        raise InputError(f"The parameter {self.name!r} needs {wanted}, not {item!r}.")


def read_parameters(source: Path) -> dict[str, Parameter]:
    """Read the cell tagged `parameters`, which holds only assignments of literal values."""
    found = _PARAMETERS_CELL.search(source.read_text("utf-8"))
    if found is None:
        raise InputError(f"{source.name} has no cell tagged 'parameters'.")
    lines, parameters, previous = found[1].splitlines(), {}, 0
    for node in ast.parse(found[1]).body:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                annotation = ""
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value):
                annotation = ast.unparse(node.annotation)
            case _:
                raise InputError(f"The parameters of {source.name} must be plain assignments.")
        comment = " ".join(line.lstrip("# ") for line in lines[previous : node.lineno - 1] if line)
        parameters[name] = Parameter(name, ast.literal_eval(value), annotation, comment)
        previous = node.end_lineno or node.lineno
    return parameters
