"""The ledger: each number that the papers print, beside those that a chapter computed."""

import csv
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path

from cokrige.errors import InputError, listing, unknown_name
from cokrige.support import resources

STATUSES = ("reproduced", "improved", "differs", "not run")
COLUMNS = ("id", "published", "recomputed", "tolerance", "status", "note", "refitted")


@cache
def _rows_by_id(name: str) -> dict[str, dict[str, str]]:
    with (resources.data_folder() / name).open(encoding="utf-8", newline="") as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def published_rows() -> dict[str, dict[str, str]]:
    """Return the rows of `published.csv` by id, with the digits as printed."""
    return _rows_by_id("published.csv")


def published_row(id: str) -> dict[str, str]:
    """Return one row of `published.csv`, and refuse an unknown id."""
    if id not in published_rows():
        raise unknown_name("published number", id, published_rows())
    return published_rows()[id]


def printed_places(id: str) -> int:
    """Return the number of decimal places to which a number is printed."""
    return -int(Decimal(published_row(id)["value"]).as_tuple().exponent)


def printed_tolerance(id: str) -> float:
    """Return half a unit of a number's last printed digit."""
    return 0.5 * 10.0 ** -printed_places(id)


def _authors_estimate(id: str) -> float | None:
    row = _rows_by_id("authors-estimates.csv").get(id)
    return float(row["value"]) if row else None


@dataclass
class Claim:
    """What a chapter computed for one published number, in up to two tests.

    Attributes:
        value: The first test: what comes out at the authors' own estimates.
        refitted: The second test: what our own fit gives.
    """

    id: str
    value: float | None
    stated_tolerance: float | None = None
    note: str = ""
    maximum: bool = False
    refitted: float | None = None

    def __post_init__(self) -> None:
        row, theirs = published_row(self.id), _authors_estimate(self.id)
        is_estimate = theirs is not None or self.stated_tolerance is None
        if self.refitted is None and (is_estimate or self.maximum):
            # A lone estimate, posterior median or maximum can only come from a fit of ours.
            self.value, self.refitted = None, self.value
        if self.judged is not None and self.stated_tolerance is None and not row["lower_quartile"]:
            raise InputError(f"{self.id} has no published quartiles, so it needs a tolerance.")
        if self.maximum and not self.id.endswith((".loglik", ".aic")):
            raise InputError(f"{self.id} is not a maximised log-likelihood, nor its AIC.")
        if is_estimate and self.value is not None:
            raise InputError(f"{self.id} is an estimate, so it has only the test `refitted`.")
        if theirs and self.refitted and math.isclose(self.refitted, theirs, rel_tol=1e-9):
            raise InputError(f"The value of {self.id} is a copy of the authors' estimate.")

    @property
    def published(self) -> float:
        """The number in the paper."""
        return float(published_row(self.id)["value"])

    @property
    def is_repeat(self) -> bool:
        """Whether another row holds the same printed number."""
        return bool(published_row(self.id).get("same_as"))

    @property
    def judged(self) -> float | None:
        """The number that decides the status: the first test's, or else the second's."""
        return self.refitted if self.value is None else self.value

    @property
    def tolerance(self) -> float | None:
        """The stated tolerance, or else the distance to the published quartile on our side."""
        if self.judged is None or self.stated_tolerance is not None:
            return self.stated_tolerance
        side = "upper_quartile" if self.judged > self.published else "lower_quartile"
        return abs(float(published_row(self.id)[side]) - self.published)

    @property
    def first_test(self) -> str | None:
        """The outcome at the authors' estimates, where a higher likelihood is no improvement."""
        return self._outcome(self.value, may_improve=False)

    @property
    def second_test(self) -> str | None:
        """The outcome of our own fit."""
        return self._outcome(self.refitted, may_improve=self.maximum)

    @property
    def status(self) -> str:
        """One of `STATUSES`, derived from the numbers alone."""
        return self.first_test or self.second_test or "not run"

    def _outcome(self, ours: float | None, *, may_improve: bool) -> str | None:
        if ours is None or self.tolerance is None:
            return None
        if abs(ours - self.published) <= self.tolerance:
            return "reproduced"
        gain = self.published - ours if self.id.endswith(".aic") else ours - self.published
        return "improved" if may_improve and 0 < gain < math.inf else "differs"


def _fault(claim: Claim) -> str | None:
    if claim.note.strip():
        return None
    numbers = f"published {claim.published}, tolerance {claim.tolerance}"
    if claim.status in ("differs", "not run"):
        numbers += f", recomputed {claim.judged}"
        return f"{claim.id} has the status '{claim.status}' and no note ({numbers})."
    if claim.maximum and claim.second_test == "differs":
        numbers += f", refitted {claim.refitted}"
        return f"{claim.id} falls short of the published maximum and has no note ({numbers})."
    return None


def faults(claims: Sequence[Claim], *, complete: bool) -> list[str]:
    """Say why the claims do not make a ledger. A `complete` one has every published id."""
    found = [fault for claim in claims if (fault := _fault(claim))]
    counts = Counter(claim.id for claim in claims)
    if repeated := [id for id, count in counts.items() if count > 1]:
        found.append(f"More than one chapter records {listing(repeated)}.")
    if complete and (missing := [id for id in published_rows() if id not in counts]):
        found.append(f"No chapter records {listing(missing)}.")
    return found


def in_order(claims: Sequence[Claim]) -> list[Claim]:
    """Return the claims in the order of `published.csv`."""
    order = list(published_rows())
    return sorted(claims, key=lambda claim: order.index(claim.id))


def write(claims: Sequence[Claim], path: Path) -> None:
    """Write `ledger.csv`."""

    def text(number: float | None, digits: int = 10) -> str:
        return "" if number is None else f"{number:.{digits}g}"

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {
                "id": claim.id,
                "published": published_row(claim.id)["value"],
                "recomputed": text(claim.judged),
                "tolerance": text(claim.tolerance, 4),
                "status": claim.status,
                "note": claim.note,
                "refitted": text(claim.refitted),
            }
            for claim in in_order(claims)
        )
