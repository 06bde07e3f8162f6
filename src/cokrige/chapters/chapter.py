"""What a notebook calls to show its results and to make its ledger claims."""

import base64
import io
import json
import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cokrige.chapters import markdown as md
from cokrige.chapters.ledger import Claim, published_row, published_rows
from cokrige.chapters.sources import read_parameters, source_file
from cokrige.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_DPI, _SHOWN_DPI = 150, 100


def output_folder() -> Path:
    """Return the folder for a chapter's own files: `--out`, or `cokrige-output` in Jupyter."""
    folder = Path(os.environ.get("COKRIGE_OUTPUT", "cokrige-output"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _display(data: dict[str, str], **metadata: object) -> None:
    from IPython.core.getipython import get_ipython
    from IPython.display import display

    if get_ipython() is None:
        print(data.get("text/markdown") or data["text/plain"], end="\n\n")
    else:
        display(data, raw=True, metadata=metadata)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    # The usual form names a temporary file of the kernel, which tells a reader nothing.
    print(message, file=sys.stderr)


class Chapter:
    """One run of a chapter. Creating it also sets the book's figure style.

    Args:
        name: The chapter's name.
        namespace: The notebook's `globals()`, just after its parameters are set.

    Attributes:
        at_defaults: Whether every parameter has the value that the book uses. Only then
            does the chapter state findings and make ledger claims.
    """

    def __init__(self, name: str, namespace: Mapping[str, object]) -> None:
        import matplotlib.style

        source = Path(os.environ.get("_COKRIGE_SOURCE") or source_file(name))
        self.at_defaults = all(
            namespace[each.name] == each.default for each in read_parameters(source).values()
        )
        self._claims: dict[str, Claim] = {}
        matplotlib.style.use(Path(__file__).with_name("book.mplstyle"))
        warnings.showwarning = _show_warning

    def say(self, text: str) -> None:
        """Show Markdown as prose. Put computed numbers in it with an f-string."""
        _display({"text/markdown": text})

    def finding(self, condition: object, text: str) -> None:
        """At the defaults, assert `condition` and say `text`. Otherwise do nothing."""
        if self.at_defaults:
            if not condition:
                raise AssertionError(f"This finding no longer holds: {text}")
            _display({"text/markdown": text}, finding=True)

    def table(
        self, frame: pd.DataFrame, digits: int | Mapping[Any, int] = 2, *, markdown: bool = False
    ) -> None:
        """Show a table.

        Args:
            frame: The table. Missing values are left blank.
            digits: Decimal places, for all columns or by column.
            markdown: Whether to render labels and text cells as Markdown with maths.
                Never set it for a user's text.
        """
        self.say(md.table(frame, digits, markdown=markdown))

    def figure(self, figure: "Figure", caption: str, alt: str) -> None:
        """Show and close a figure, with a Markdown caption and plain text for screen readers."""
        import matplotlib.pyplot as plt

        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=_DRAWN_DPI, bbox_inches="tight")
        plt.close(figure)
        data = {"image/png": base64.b64encode(image.getvalue()).decode(), "text/plain": alt}
        pixels = plt.imread(io.BytesIO(image.getvalue())).shape[1]
        size = {"alt": alt, "width": round(pixels * _SHOWN_DPI / _DRAWN_DPI)}
        _display(data, caption=caption, **{"image/png": size})
        _display({"text/markdown": caption}, is_caption=True)

    def published(self, id: str) -> float:
        """Return a number that a paper prints, by its id in `published.csv`."""
        return float(published_row(id)["value"])

    def record(
        self,
        id: str,
        value: float,
        tolerance: float | None = None,
        *,
        note: str = "",
        maximum: bool = False,
    ) -> None:
        """Enter our value of a published number in the ledger, at the defaults only.

        Args:
            id: The id in `published.csv`.
            value: What the chapter computed.
            tolerance: The largest absolute difference that counts as reproduced. Left out,
                the value must lie between the published quartiles.
            note: Why the value differs. Plain text.
            maximum: Whether this is a maximised log-likelihood, so that higher is `improved`.
        """
        stated = None if tolerance is None else float(tolerance)
        self._enter(Claim(id, float(value), stated, note, maximum))

    def not_run(self, pattern: str, note: str) -> None:
        """Enter the ids that match a pattern, such as `soil.*`, as not run, with the reason."""
        for id in [id for id in published_rows() if fnmatchcase(id, pattern)] or [pattern]:
            self._enter(Claim(id, None, note=note))

    def compare(self, *patterns: str, digits: int = 2) -> None:
        """Show our values beside the published ones, for recorded ids that match a pattern."""
        if not self.at_defaults:
            self.say("The parameters are not the book's, so this run makes no ledger claims.")
            return
        rows = [
            {
                "Number": claim.id,
                "Published": published_row(claim.id)["value"].replace("-", "−"),
                "Ours": claim.value,
                "Status": claim.status,
            }
            for claim in self._claims.values()
            if any(fnmatchcase(claim.id, pattern) for pattern in patterns or ["*"])
        ]
        if not rows:
            raise InputError(f"Nothing that matches {patterns} has been recorded.")
        self.table(pd.DataFrame(rows), digits)

    def _enter(self, claim: Claim) -> None:
        if not self.at_defaults:
            return
        self._claims[claim.id] = claim
        if path := os.environ.get("_COKRIGE_CLAIMS"):
            claims = [asdict(each) for each in self._claims.values()]
            Path(path).write_text(json.dumps(claims), "utf-8")
