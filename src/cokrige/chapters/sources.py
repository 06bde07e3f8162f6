"""A chapter's source file: its name, its header and its parameters. Needs no Jupyter."""

import ast
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cokrige.errors import InputError, choose
from cokrige.support import resources
from cokrige.support.resources import chapter_names

_PARAMETERS_CELL = re.compile(r'^# %% [^\n]*"parameters"[^\n]*\n(.*?)(?=^# %%|\Z)', re.M | re.S)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_KINDS: dict[str, type] = {kind.__name__: kind for kind in (str, float, int, bool, list, dict)}
_SCALARS = str | int | float | None
_WANTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    list: "a list",
    dict: "a mapping",
}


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
        """Read a command-line value as the annotated type, or else as that of the default."""
        optional = self.default is None or re.search("None|Optional", self.annotation)
        if optional and text.strip().casefold() in ("none", "null"):
            return None
        kinds = self._kinds()
        if kinds[0] is not list:
            return self._as(kinds, text)
        if not text.lstrip().startswith("["):
            return self._as(kinds, [item.strip() for item in text.split(",") if item.strip()])
        # Items are read as text, so that a column named NO or 1e3 keeps its name.
        return self._as(kinds, self._parse(text, as_text=dict not in kinds))

    def adopt(self, value: Any) -> Any:
        """Convert a value that was set in the notebook, as `convert` would have read its text.

        papermill's own `-p` guesses: `false` and `x,y` arrive as text, and `2020` as a number.
        A value of the right type comes back as it is, and so does any object of the reader's
        own, such as an array or a path.
        """
        if repr(value) == repr(self.default):
            return value
        if isinstance(value, list):
            return self._as(self._kinds(), _as_text(value))
        return self.convert(str(value)) if isinstance(value, _SCALARS) else value

    def is_default(self, value: Any) -> bool:
        """Say whether a converted value is the one that the book uses."""
        return isinstance(value, _SCALARS | list | dict) and bool(value == self.default)

    def _kinds(self) -> list[type]:
        words = re.findall(r"\w+", self.annotation.casefold())
        return [_KINDS[word] for word in words if word in _KINDS] or _kinds(self.default)

    def _parse(self, text: str, as_text: bool = False) -> Any:
        import yaml

        try:
            return yaml.load(text, yaml.BaseLoader if as_text else yaml.SafeLoader)
        except yaml.YAMLError:
            message = f"The parameter {self.name!r} is not valid JSON or YAML: {text!r}."
            raise InputError(message) from None

    def _as(self, kinds: list[type], item: Any) -> Any:
        """Convert to the first kind, and the items of a list to the kinds after it."""
        kind, *inner = kinds
        if kind is list:
            if isinstance(item, list):
                return [self._as(inner or [str], each) for each in item]
        elif kind is dict:
            if isinstance(value := self._parse(item) if isinstance(item, str) else item, dict):
                return value
        elif isinstance(item, str):
            with suppress(KeyError, ValueError):
                value = _TRUTH[item.strip().casefold()] if kind is bool else kind(item)
                if kind is not float or math.isfinite(value):
                    return value
        wanted = _WANTED.get(kind, "text")
        raise InputError(f"The parameter {self.name!r} needs {wanted}, not {item!r}.")


def _as_text(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return value if isinstance(value, dict) else str(value)


def _kinds(value: Any) -> list[type]:
    """Return the type of a value, then of its first item, and so on. Text stands in for None."""
    if isinstance(value, list):
        return [list, *_kinds(value[0] if value else "")]
    return [str if value is None else type(value)]


def read_parameters(source: Path) -> dict[str, Parameter]:
    """Read the cell tagged `parameters`, which holds only assignments of literal values."""
    found = _PARAMETERS_CELL.search(source.read_text("utf-8"))
    if found is None:
        raise InputError(f"{source.name} has no cell tagged 'parameters'.")
    lines, parameters, previous = found[1].splitlines(), {}, 0
    for node in ast.parse(found[1], type_comments=True).body:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                annotation = node.type_comment or ""
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value):
                annotation = ast.unparse(node.annotation)
            case _:
                raise InputError(f"The parameters of {source.name} must be plain assignments.")
        comment = " ".join(line.lstrip("# ") for line in lines[previous : node.lineno - 1] if line)
        parameters[name] = Parameter(name, ast.literal_eval(value), annotation, comment)
        previous = node.end_lineno or node.lineno
    return parameters
