"""Text in columns of fixed widths, whose cells may hold spaces or be empty."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

RULE = re.compile(r"\s*([-=]{2,}[-= ]* +[-=]+[-= ]*)\s*")
"""A line that underlines each name."""

_WIDEST = 10_000


def with_tabs(lines: Sequence[str], header: int) -> list[str] | None:
    """Put tabs between aligned columns, or give None if the lines from `header` on are not aligned.

    Columns are parted where every line has a space. A stretch with no name above it belongs to
    the column before, as the second word of a cell does. Lines above the header are emptied.
    """
    body = [line.rstrip() for line in lines[header:]]
    body = ["" if line.startswith("# ") else line for line in body]
    width = max(map(len, body))
    if width > _WIDEST or any("\t" in line for line in body):
        return None
    inked = np.zeros(width + 1, dtype=bool)
    for line in body:
        inked[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    starts = np.flatnonzero(inked & ~np.roll(inked, 1)).tolist()
    stretches = pairwise([*starts, width])
    edges = [
        start for start, stop in stretches if start == starts[0] or body[0][start:stop].strip()
    ]
    spans = list(pairwise([*edges, width]))
    names = [body[0][start:stop].strip() for start, stop in spans]
    ruled = len(body) > 1 and RULE.fullmatch(body[1])
    if len(names) < 2 or (not ruled and any(" " in name for name in names)):
        return None
    parted = ("\t".join(line[start:stop].strip() for start, stop in spans) for line in body)
    return ["\n"] * header + [f"{line}\n" for line in parted]
