"""The account of a choice."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `select` tried and why it chose as it did. Print it to read all three parts.

    Attributes:
        heading: What was scored, and on which data.
        table: A row for each candidate, in the order tried: its `mean` and `covariance`, its
            number of `parameters`, its `CRPS` over that of the first, the `coverage` of its 95%
            intervals, and the `verdict` on it.
        reason: One sentence on why the winner won.
    """

    heading: str
    table: pd.DataFrame
    reason: str

    def __repr__(self) -> str:
        formats = {"CRPS": "{:.3f}".format, "coverage": "{:.0%}".format}
        rows = self.table.to_string(index=False, formatters=formats, na_rep="")
        return f"{self.heading}\n\n{rows}\n\n{self.reason}"
