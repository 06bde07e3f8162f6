"""The ledger as a reader sees it, with its two tests apart."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from cokrige.chapters import ledger
from cokrige.chapters.ledger import Claim
from cokrige.chapters.markdown import plain, rounded, table

_BADGES = {
    "reproduced": "success",
    "close": "muted",
    "improved": "info",
    "differs": "warning",
    "not run": "secondary",
}
_USEFUL_PLACES, _MOST_PLACES = 8, 12


@dataclass(frozen=True)
class Table:
    """One table of the ledger's page. `book/ledger.yml` explains the fields."""

    title: str
    ids: list[str]
    tolerance: str
    theirs: str = ""
    ours: str = ""
    sampled: bool = False

    def holds(self, id: str) -> bool:
        """Say whether a published number belongs in this table."""
        return any(fnmatchcase(id, pattern) for pattern in self.ids)


def read_tables(path: Path) -> list[Table]:
    """Read `ledger.yml`."""
    import yaml

    return [Table(**fields) for fields in yaml.safe_load(path.read_text("utf-8"))]


def _published(claim: Claim) -> str:
    return ledger.published_row(claim.id)["value"].replace("-", "−")


def _without_empty_columns(rows: list[dict[str, str]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows)
    return frame.loc[:, (frame != "").any()]


def comparison(claims: Sequence[Claim], digits: int | None) -> str:
    """Write a chapter's own table. With `digits=None`, ours are rounded as the paper's are."""

    def ours(number: float | None, claim: Claim) -> str:
        places = max(ledger.printed_places(claim.id), 0) if digits is None else digits
        return "" if number is None else rounded(number, places)

    rows = [
        {
            "Number": claim.id,
            "Published": _published(claim),
            "At their estimates": ours(claim.value, claim),
            "First test": claim.first_test or "",
            "Our own fit": ours(claim.refitted, claim),
            "Second test": claim.second_test or "",
            "Status": claim.status if claim.judged is None else "",
        }
        for claim in claims
    ]
    return table(_without_empty_columns(rows))


def _verdict(claim: Claim, number: float | None, outcome: str | None, sampled: bool) -> str | None:
    """Keep the word "reproduced" for the printed digits. Any other agreement is only "close"."""
    if number is None or outcome != "reproduced":
        return outcome
    same_digits = abs(number - claim.published) <= ledger.printed_tolerance(claim.id)
    return "reproduced" if same_digits and not sampled else "close"


def _tally(verdicts: Counter[str | None], phrases: dict[str, str]) -> str:
    """List the counts that are not zero, each with its phrase."""
    parts = [f"**{verdicts[key]}** {phrase}" for key, phrase in phrases.items() if verdicts[key]]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def counts(claims: Sequence[Claim], layout: Sequence[Table]) -> str:
    """Count the outcomes of each test, in a list. No printed number counts twice.

    Numbers from a Monte Carlo sample are counted apart, since their tolerance is far wider.
    """
    claims = [claim for claim in claims if not claim.is_repeat]
    first: Counter[str | None] = Counter()
    fitted: Counter[str | None] = Counter()
    drawn: Counter[str | None] = Counter()
    for claim in claims:
        sampled = any(each.sampled and each.holds(claim.id) for each in layout)
        if claim.first_test:
            first[_verdict(claim, claim.value, claim.first_test, sampled)] += 1
        if claim.second_test:
            tally = drawn if sampled else fitted
            tally[_verdict(claim, claim.refitted, claim.second_test, sampled)] += 1
    phrases = {
        "reproduced": "agree to the last printed digit",
        "close": "come within a wider tolerance",
        "improved": "are likelihoods or AICs that we improve on",
        "differs": "differ",
    }
    caveat = ". Two chains never give the same digits, so this tolerance is by far the widest"
    tests = [
        ("At the authors' own estimates", first, ""),
        ("Fitting from our own starts", fitted, ""),
        ("Sampling a posterior ourselves", drawn, caveat),
    ]
    lines = [
        f"- {opening}, we test {verdicts.total()}: {_tally(verdicts, phrases)}{ending}."
        for opening, verdicts, ending in tests
        if verdicts
    ]
    if not_run := sum(claim.status == "not run" for claim in claims):
        lines.append(f"- No test could be run on **{not_run}**.")
    heading = (
        f"The [ledger](ledger.md) holds {len(claims)} published numbers. Some are put to two tests."
    )
    return "\n".join([heading, "", *lines, ""])


def _badge(verdict: str) -> str:
    return f"{{bdg-{_BADGES[verdict]}-line}}`{verdict}`"


def _tolerance(claim: Claim) -> str:
    if claim.tolerance is None:
        return ""
    return np.format_float_positional(claim.tolerance, 3, fractional=False, trim="-")


def _digits(claim: Claim, number: float, verdict: str) -> str:
    """Round our number so that a reader who checks it against the tolerance gets our verdict.

    It has as many decimal places as the tolerance, and usually one more than the paper's.
    """
    assert claim.tolerance is not None
    shown = _tolerance(claim)
    wanted = ledger.printed_places(claim.id) + 1
    if verdict != "reproduced":
        wanted = min(wanted, _USEFUL_PLACES)
    fewest = max(wanted, len(shown.partition(".")[2]))
    side = np.sign(abs(number - claim.published) - claim.tolerance)
    for places in range(fewest, _MOST_PLACES):
        excess = abs(round(number, places) - claim.published) - float(shown)
        if np.sign(round(excess, _MOST_PLACES)) == side:
            return rounded(number, places)
    return rounded(number, fewest)


def _row(claim: Claim, home: Table, notes: list[str]) -> dict[str, str]:
    def result(number: float | None, outcome: str | None) -> str:
        verdict = _verdict(claim, number, outcome, home.sampled)
        if number is None or verdict is None:
            return ""
        return f"{_digits(claim, number, verdict)} {_badge(verdict)}"

    section = (claim.first_test and home.theirs) or home.ours or home.theirs
    note = f" {{sup}}`{notes.index(claim.note) + 1}`" if claim.note else ""
    second = result(claim.refitted, claim.second_test)
    return {
        "Number": f"[{plain(claim.id)}]({section}){note}",
        "Published": _published(claim),
        "Tolerance": _tolerance(claim),
        "At their estimates": result(claim.value, claim.first_test),
        "Our own fit": _badge(claim.status) if claim.judged is None else second,
    }


def tables(claims: Sequence[Claim], layout: Sequence[Table]) -> str:
    """Write the tables that have any rows. A note that rows share is printed once, under them."""
    sections = []
    for each in layout:
        own = [claim for claim in ledger.in_order(claims) if each.holds(claim.id)]
        if not own:
            continue
        notes = list(dict.fromkeys(claim.note for claim in own if claim.note))
        rows = [_row(claim, each, notes) for claim in own]
        links = {"at their estimates": each.theirs, "our own fit": each.ours}
        found = " · ".join(f"[{words}]({section})" for words, section in links.items() if section)
        sections += [
            f"## {each.title}",
            each.tolerance,
            f"In the chapter: {found}",
            f":::{{div}} ledger\n{table(_without_empty_columns(rows), markdown=True)}\n:::",
            "\n".join(f"{number}. {plain(note)}" for number, note in enumerate(notes, 1)),
        ]
    return "\n\n".join(sections) + "\n"


def with_links_back(page: str, name: str, layout: Sequence[Table]) -> str:
    """Put a link to the ledger under each heading of a chapter's page that the ledger links to."""
    from myst_parser.mdit_to_docutils.base import default_slugify

    lines = []
    for line in page.split("\n"):
        lines.append(line)
        if not line.startswith(("## ", "### ")):
            continue
        section = f"{name}.md#{default_slugify(line.lstrip('# '))}"
        links = [
            f"[{each.title}](ledger.md#{default_slugify(each.title)})"
            for each in layout
            if section in (each.theirs, each.ours)
        ]
        if links:
            lines.append(f"\n:::{{div}} chapter-links\nIn the ledger: {' · '.join(links)}\n:::\n")
    return "\n".join(lines)
