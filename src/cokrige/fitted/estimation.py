"""What an estimator leaves behind, besides the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

METHODS = {
    "ml": "maximum likelihood",
    "reml": "restricted maximum likelihood",
    "em": "accelerated EM",
    "plain-em": "EM",
    "least-squares": "least squares",
}


@dataclass(frozen=True, eq=False)
class Estimation:
    """The account of an estimation. `Fit` describes the attributes that it passes on.

    Attributes:
        status: For each parameter that was not fixed, "estimated", "grid" or "boundary".
        errors: Standard errors by name, shaped like the values.
        remarks: The warnings that were given.
        shrunk: Whether the estimates are those of `core.estimators.shrinkage`.
    """

    method: str
    loglik: float
    converged: bool
    status: Mapping[str, str] = field(default_factory=dict)
    errors: Mapping[str, Any] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    trace: pd.DataFrame = field(default_factory=pd.DataFrame)
    starts: tuple[float, ...] = ()
    profile: pd.DataFrame = field(default_factory=pd.DataFrame)
    shrunk: bool = False
