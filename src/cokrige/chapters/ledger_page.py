"""The ledger as a reader sees it, with its two tests apart."""

from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from cokrige.chapters import ledger
from cokrige.chapters.ledger import Claim
from cokrige.chapters.markdown import plain, rounded, table

_BADGES = dict(zip(ledger.STATUSES, ("success", "info", "warning", "secondary"), strict=True))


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


def counts(claims: Sequence[Claim]) -> str:
    """Count the outcomes of each test, in a paragraph. No printed number counts twice."""
    claims = [claim for claim in claims if not claim.is_repeat]
    first = [claim for claim in claims if claim.first_test]
    reproduced = [claim for claim in first if claim.first_test == "reproduced"]
    exact = sum(
        abs(claim.value - claim.published) <= ledger.printed_tolerance(claim.id)
        for claim in reproduced
        if claim.value is not None
    )
    second = Counter(claim.second_test for claim in claims if claim.second_test)
    not_run = sum(claim.status == "not run" for claim in claims)
    digits = "all" if exact == len(reproduced) else str(exact)
    return (
        f"Of the {len(claims)} published numbers in the [ledger](ledger.md), {len(first)} can be "
        f"tested at the authors' own estimates: **{len(reproduced)}** are reproduced, {digits} of "
        f"them to the last printed digit. Fitting from our own starts tests {second.total()}: "
        f"**{second['reproduced']}** agree, **{second['improved']}** are likelihoods or AICs "
        f"that we improve on and **{second['differs']}** differ."
        + (f" Neither test could be run on **{not_run}**.\n" if not_run else "\n")
    )


def _badge(status: str) -> str:
    return f"{{bdg-{_BADGES[status]}-line}}`{status}`"


def _result(claim: Claim, number: float | None, outcome: str | None) -> str:
    """Give our number to one more decimal place than the paper's, with its outcome."""
    if number is None or outcome is None:
        return ""
    places = max(ledger.printed_places(claim.id) + 1, 0)
    return f"{rounded(number, places)} {_badge(outcome)}"


def tables(made: Mapping[str, list[Claim]]) -> str:
    """Give each source a table. A note that rows share is printed once, under it."""
    chapter = {claim.id: name for name, each in made.items() for claim in each}
    by_source: dict[str, list[Claim]] = {}
    for claim in ledger.in_order([claim for each in made.values() for claim in each]):
        by_source.setdefault(ledger.published_row(claim.id)["source"], []).append(claim)
    sections = []
    for source, claims in by_source.items():
        notes = list(dict.fromkeys(claim.note for claim in claims if claim.note))
        rows = [
            {
                "Number": f"[{plain(claim.id)}]({chapter[claim.id]}.md)",
                "Published": _published(claim),
                "Tolerance": "" if claim.tolerance is None else f"{claim.tolerance:.4g}",
                "At their estimates": _result(claim, claim.value, claim.first_test),
                "Our own fit": _result(claim, claim.refitted, claim.second_test),
                "Status": _badge(claim.status) if claim.judged is None else "",
                "Note": str(notes.index(claim.note) + 1) if claim.note else "",
            }
            for claim in claims
        ]
        sections += [
            f"## {plain(source)}",
            table(_without_empty_columns(rows), markdown=True),
            "\n".join(f"{number}. {plain(note)}" for number, note in enumerate(notes, 1)),
        ]
    return "\n\n".join(sections) + "\n"
