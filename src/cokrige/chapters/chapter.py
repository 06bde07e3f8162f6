"""What a notebook calls to show its results and to make its ledger claims."""

import base64
import io
import json
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from cokrige.chapters import ledger_page, rerun
from cokrige.chapters import markdown as md
from cokrige.chapters.ledger import Claim, printed_tolerance, published_row, published_rows
from cokrige.chapters.sources import read_parameters, source_file
from cokrige.errors import InputError, choose

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_DPI, _SHOWN_DPI = 150, 100
# What a check raises when this run lacks the model, the variable or the row that it is about.
_NOT_COMPUTABLE = (LookupError, NameError, AttributeError, ValueError, ArithmeticError)
_FIXED_TEXT = (
    "The outputs follow these values, but the text cells still describe the book's run. "
    "`cokrige run` writes a page on which the text follows them too."
)


def output_folder() -> Path:
    """Return the folder for a chapter's own files: `--out`, or `cokrige-output` in Jupyter."""
    folder = Path(os.environ.get("COKRIGE_OUTPUT", "cokrige-output"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _for_this_reader(text: str) -> str:
    """In a Jupyter session, which no build follows, write citations out."""
    if "JPY_SESSION_NAME" in os.environ and "_COKRIGE_SOURCE" not in os.environ:
        with suppress(ImportError):
            from cokrige.chapters.ipynb import commonmark

            return commonmark(text)
    return text


def _display(data: dict[str, str], **metadata: object) -> None:
    from IPython.core.getipython import get_ipython
    from IPython.display import display

    if "text/markdown" in data:
        data = {"text/markdown": _for_this_reader(data["text/markdown"])}
    if get_ipython() is None:
        print(data.get("text/markdown") or data["text/plain"], end="\n\n")
    else:
        display(data, raw=True, metadata=metadata)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    # The usual form names a temporary file of the kernel, which tells a reader nothing.
    print(message, file=sys.stderr)


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


class Chapter:
    """One run of a chapter. Creating it also sets the book's figure style.

    Args:
        name: The chapter's name.
        namespace: The notebook's `globals()`, just after its parameters are set. Values that
            plain papermill injected are converted in place, as `cokrige run` converts them.
        recheck: Whether the findings are written to be checked under any parameters. Without
            it, they are stated only at the defaults.

    Attributes:
        at_defaults: Whether every parameter has the value that the book uses. Only then
            does the chapter make ledger claims.
    """

    def __init__(
        self, name: str, namespace: MutableMapping[str, Any], *, recheck: bool = False
    ) -> None:
        import matplotlib.style

        source = Path(os.environ.get("_COKRIGE_SOURCE") or source_file(name))
        # A notebook that was downloaded earlier may lack a parameter.
        known = read_parameters(source)
        parameters = [each for each in known.values() if each.name in namespace]
        namespace.update({each.name: each.adopt(namespace[each.name]) for each in parameters})
        self._changed = rerun.changes(known, namespace)
        self._recheck = recheck
        self.at_defaults = not self._changed
        self._claims: dict[str, Claim] = {}
        matplotlib.style.use(Path(__file__).with_name("book.mplstyle"))
        warnings.showwarning = _show_warning
        # `execute` puts its own notice under the title. Jupyter and papermill have only this one.
        if self._changed and "_COKRIGE_SOURCE" not in os.environ:
            _display({"text/markdown": rerun.notice(known, self._changed, _FIXED_TEXT)})

    def text(self, marked: str) -> str:
        """Return text with its `[[parameter: ...]]` passages resolved, as for a figure's label.

        `say`, `finding` and `figure` do this to their own text.
        """
        return rerun.resolve(marked, self._changed).strip()

    def say(self, text: str) -> None:
        """Show Markdown as prose. Put computed numbers in it with an f-string."""
        if text := self.text(text):
            _display({"text/markdown": text})

    def finding(self, condition: object, text: str, otherwise: str = "") -> None:
        """Check a finding, and state it if it holds.

        A finding that fails is an error at the defaults, and is marked in a box in any other run.

        Args:
            condition: Whether all that the text says is true of this run.
            text: The finding. If its marked passages leave nothing of it, it is not checked.
            otherwise: What to say in the box. It must be true whenever the condition is false.
                Without it, the box shows the finding struck out.
        """
        text = self.text(text)
        if not text or not (self.at_defaults or self._recheck):
            return
        if condition:
            _display({"text/markdown": text}, finding=True)
        elif self.at_defaults:
            raise AssertionError(f"This finding no longer holds: {text}")
        else:
            box = rerun.overturned(text, self.text(otherwise))
            _display({"text/markdown": box}, finding=False, overturned=text)

    @contextmanager
    def if_computable(self) -> Iterator[None]:
        """Leave out the rest of a block of findings if this run lacks something that it needs.

        At the defaults every error is raised. The page does not show the block's code.
        """
        with suppress(*(() if self.at_defaults else _NOT_COMPUTABLE)):
            yield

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
        _display({"text/markdown": md.table(frame, digits, markdown=markdown)})

    def figure(self, figure: "Figure", caption: str, alt: str) -> None:
        """Show and close a figure, with a Markdown caption and plain text for screen readers."""
        import matplotlib.pyplot as plt

        caption, alt = self.text(caption), self.text(alt)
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
        value: float | None = None,
        tolerance: float | Literal["printed"] | None = None,
        *,
        refitted: float | None = None,
        note: str = "",
        maximum: bool = False,
    ) -> None:
        """Enter our values of a published number in the ledger, at the defaults only.

        Args:
            id: The id in `published.csv`.
            value: The first test: what comes out at the authors' own estimates. It decides the
                status. None if there is no such test, as for an estimate.
            tolerance: The largest absolute difference that counts as reproduced, or "printed"
                for half a unit of the last printed digit. Left out, ours must lie between the
                published quartiles.
            refitted: The second test: what our own fit gives. With no `value`, it decides
                the status.
            note: Why ours differs. Plain text.
            maximum: Whether this is a maximised log-likelihood or its AIC, so that a better
                refit is `improved`.
        """
        if value is None and refitted is None:
            raise InputError(f"{id} needs a value or a refitted value. Otherwise use not_run.")
        if isinstance(tolerance, str):
            choose("tolerance", tolerance, ["printed"])
            tolerance = printed_tolerance(id)
        claim = Claim(id, _number(value), _number(tolerance), note, maximum, _number(refitted))
        self._enter(claim)

    def not_run(self, pattern: str, note: str) -> None:
        """Enter the ids that match a pattern, such as `soil.*`, as not run, with the reason."""
        for id in [id for id in published_rows() if fnmatchcase(id, pattern)] or [pattern]:
            self._enter(Claim(id, None, note=note))

    def compare(self, *patterns: str, digits: int | None = None) -> None:
        """Show both tests beside the published numbers, for recorded ids that match a pattern.

        Args:
            patterns: Such as `weather.m?.loglik`. With none, every recorded id is shown.
            digits: Decimal places. By default, as many as the paper prints.
        """
        if not self.at_defaults:
            self.say("The parameters are not the book's, so this run makes no ledger claims.")
            return
        claims = [
            claim
            for claim in self._claims.values()
            if any(fnmatchcase(claim.id, pattern) for pattern in patterns or ["*"])
        ]
        if not claims:
            raise InputError(f"Nothing that matches {patterns} has been recorded.")
        self.say(ledger_page.comparison(claims, digits))

    def _enter(self, claim: Claim) -> None:
        if not self.at_defaults:
            return
        self._claims[claim.id] = claim
        if path := os.environ.get("_COKRIGE_CLAIMS"):
            claims = [asdict(each) for each in self._claims.values()]
            Path(path).write_text(json.dumps(claims), "utf-8")
