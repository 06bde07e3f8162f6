"""The text of a chapter that is run with other parameters than the book's.

A passage that is true only of the book's settings is marked with the parameters that it assumes:
`[[shift, aperture: The window lies upwind.]]`. It is left out when one of them changes.
`[[shift: upwind || to one side]]` gives other words to put in its place. `all` stands for every
parameter, and `all but workers, seed` for the rest of them.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cokrige.chapters.markdown import plain
from cokrige.chapters.sources import Parameter

_OPENING = r"\[\[(all but |all(?=:)|)((?:\w+(?:,\s+\w+)*)?):\s"
_PASSAGE = re.compile(_OPENING + r"(.*?)(?:\s\|\|\s(.*?))?\]\](?!\])", re.S)
_GAP = "\0"
_LONGEST_VALUE = 120


def assumed_names(text: str) -> Iterator[str]:
    """Yield every parameter that the marks in a text name."""
    for _, names in re.findall(_OPENING, text):
        yield from re.findall(r"\w+", names)


def resolve(text: str, changed: Collection[str]) -> str:
    """Keep, replace or leave out each marked passage, given the parameters that have changed."""

    def wording(passage: re.Match[str]) -> str:
        all_but, listed, books_words, other_words = passage.groups("")
        names = set(re.findall(r"\w+", listed))
        broken = set(changed) - names if all_but else set(changed) & names
        return (other_words or _GAP) if broken else books_words

    resolved = _PASSAGE.sub(wording, text)
    # A passage that is left out must not leave an indent, or a blank line within its paragraph.
    resolved = re.sub(f"^(?:{_GAP} *)+\n?", "", resolved, flags=re.M)
    return re.sub(f" ?{_GAP}", "", resolved)


def changes(parameters: Mapping[str, Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the values that are not the book's."""
    given = {name: values[name] for name in parameters if name in values}
    return {name: value for name, value in given.items() if not parameters[name].is_default(value)}


def _written(value: Any) -> str:
    if isinstance(value, list):
        text = ", ".join(map(str, value))
    else:
        text = "none" if value is None else str(value)
    if len(text) > _LONGEST_VALUE:
        text = f"{text[:_LONGEST_VALUE]}…"
    return plain(text) or "empty"


def notice(parameters: Mapping[str, Parameter], changed: Mapping[str, Any], remark: str) -> str:
    """Return the box with which a re-run opens: each change, and then a remark."""
    lines = [
        f"- `{name}` is **{_written(value)}**. In the book it is "
        f"{_written(parameters[name].default)}."
        for name, value in changed.items()
    ]
    return "\n".join([":::{admonition} This run is not the book's", *lines, "", remark, ":::"])


def tally(verdicts: Collection[bool]) -> str:
    """Say how a re-run treats the book's text, given whether each of its findings held."""
    remark = "Figures, tables and the numbers in the text follow these values."
    if not verdicts:
        return remark
    failed = sum(not held for held in verdicts)
    outcome = f"Those that do not hold, {failed} of {len(verdicts)}, are marked in boxes."
    return (
        f"{remark} What applies only to the book's values is left out, and its other findings "
        f"were checked again. {outcome if failed else 'Each of them holds.'}"
    )


def overturned(finding: str, otherwise: str) -> str:
    """Return the box that takes the place of a finding whose check has failed."""
    if otherwise:
        return (
            f":::{{admonition}} This run differs from the book\n:class: differs\n{otherwise}\n:::"
        )
    title = "The book's finding below is not borne out by this run"
    return f":::{{admonition}} {title}\n:class: differs overturned\n{finding}\n:::"
