"""The ledger: each number that the papers print, beside the one that a chapter computed."""

import csv
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from cokrige import resources
from cokrige.errors import InputError, listing, unknown_name

STATUSES = ("reproduced", "improved", "differs", "not run")


@cache
def published_rows() -> dict[str, dict[str, str]]:
    """Return the rows of `published.csv` by id, with the digits as printed."""
    with (resources.data_folder() / "published.csv").open(encoding="utf-8", newline="") as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def published_row(id: str) -> dict[str, str]:
    """Return one row of `published.csv`, and refuse an unknown id."""
    if id not in published_rows():
        raise unknown_name("published number", id, published_rows())
    return published_rows()[id]


@dataclass(frozen=True)
class Claim:
    """What a chapter computed for one published number. `value` is None if it could not."""

    id: str
    value: float | None
    stated_tolerance: float | None = None
    note: str = ""
    maximum: bool = False

    def __post_init__(self) -> None:
        row = published_row(self.id)
        if self.value is not None and self.stated_tolerance is None and not row["lower_quartile"]:
            raise InputError(f"{self.id} has no published quartiles, so it needs a tolerance.")
        if self.maximum and not self.id.endswith(".loglik"):
            raise InputError(f"{self.id} is not a maximised log-likelihood.")

    @property
    def published(self) -> float:
        """The number in the paper."""
        return float(published_row(self.id)["value"])

    @property
    def tolerance(self) -> float | None:
        """The stated tolerance, or else the distance to the published quartile on our side."""
        if self.value is None or self.stated_tolerance is not None:
            return self.stated_tolerance
        side = "upper_quartile" if self.value > self.published else "lower_quartile"
        return abs(float(published_row(self.id)[side]) - self.published)

    @property
    def status(self) -> str:
        """One of `STATUSES`, derived from the numbers alone."""
        if self.value is None or self.tolerance is None:
            return "not run"
        if abs(self.value - self.published) <= self.tolerance:
            return "reproduced"
        higher = self.published < self.value < float("inf")
        return "improved" if self.maximum and higher else "differs"


def faults(claims: Sequence[Claim], *, complete: bool) -> list[str]:
    """Say why the claims do not make a ledger. A `complete` one has every published id."""
    found = [
        f"{claim.id} has the status '{claim.status}' and no note "
        f"(published {claim.published}, recomputed {claim.value}, tolerance {claim.tolerance})."
        for claim in claims
        if claim.status in ("differs", "not run") and not claim.note.strip()
    ]
    counts = Counter(claim.id for claim in claims)
    if repeated := [id for id, count in counts.items() if count > 1]:
        found.append(f"More than one chapter records {listing(repeated)}.")
    if complete and (missing := [id for id in published_rows() if id not in counts]):
        found.append(f"No chapter records {listing(missing)}.")
    return found


def rows(claims: Sequence[Claim]) -> list[dict[str, str]]:
    """Return the ledger's rows as text, in the order of `published.csv`."""
    order = list(published_rows())
    return [
        {
            "id": claim.id,
            "published": published_row(claim.id)["value"],
            "recomputed": "" if claim.value is None else f"{claim.value:.8g}",
            "tolerance": "" if claim.tolerance is None else f"{claim.tolerance:.4g}",
            "status": claim.status,
            "note": claim.note,
        }
        for claim in sorted(claims, key=lambda claim: order.index(claim.id))
    ]


def write(claims: Sequence[Claim], path: Path) -> None:
    """Write `ledger.csv`."""
    with path.open("w", encoding="utf-8", newline="") as file:
        fields = ["id", "published", "recomputed", "tolerance", "status", "note"]
        writer = csv.DictWriter(file, fields, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows(claims))
