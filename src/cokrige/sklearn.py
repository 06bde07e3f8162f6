"""Cokriging as a scikit-learn regressor. It needs the optional extra `sklearn`."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cokrige.core.covariance.kernels import Exponential, IsotropicKernel
from cokrige.core.models.base import Model
from cokrige.core.models.lcm import LCM
from cokrige.errors import InputError, choose, listing, warn
from cokrige.fitted.choice import Neighbours
from cokrige.fitted.fit import Fit
from cokrige.fitting import fit
from cokrige.observations import Names, Observations
from cokrige.selection import select
from cokrige.support.arrays import Array
from cokrige.support.limits import check_count

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.metrics import r2_score
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "cokrige.sklearn needs scikit-learn 1.6 or later. Install the optional extra `sklearn`: "
        "in the checkout, run pip install '.[sklearn]'."
    ) from error

__all__ = ["Cokriging", "score_with_gaps"]

_WITH_GAPS = {"dtype": np.float64, "ensure_2d": False, "ensure_all_finite": "allow-nan"}
_CHOSEN_BY_AUTO = {"method": "ml", "starts": 4, "neighbours": "auto"}


class Cokriging(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A regressor whose `X` has the coordinates first, and then any covariates of the means.

    `y` has a column for each variable, with NaN where one was not measured. The variables take
    the names of its columns, or else `y0`, `y1` and so on.

    Args:
        model: A kernel, or a list of them, for an `LCM` of the columns of `y`. By default it is
            one `Exponential`. A whole model must name those columns or, if they have no names,
            list its variables in their order. `"auto"` lets `select` choose.
        dimensions: How many columns of `X` are coordinates. By default two, or its only one.
        lonlat: As for `Observations`.
        log: The variables to model by their logarithm, or True for all. Predictions are in the
            units of `y`.
        sqrt: Likewise, for the square root.
        normal_scores: Likewise, for normal scores.
        method: As for `cokrige.fit`.
        starts: As for `cokrige.fit`.
        neighbours: As for `cokrige.fit`.
        target: As for `Fit.predict`: a new `"measurement"`, or the noise-free `"field"`.

    Attributes:
        fit_: The `Fit`, for its summary, draws and maps. Its parameters have no standard errors.
        variables_: The variables' names, in the order of the columns of `y`.

    Examples:
        >>> from cokrige import datasets
        >>> meuse = datasets.table("meuse")
        >>> sites, metals = meuse[["x", "y"]], meuse[["zinc", "lead"]]
        >>> mean, sd = Cokriging(log=True).fit(sites, metals).predict(sites[:3], return_std=True)
        >>> mean.shape, sd.shape
        ((3, 2), (3, 2))
    """

    def __init__(
        self,
        model: Model | IsotropicKernel | Sequence[IsotropicKernel] | str | None = None,
        *,
        dimensions: int | None = None,
        lonlat: bool | None = None,
        log: bool | Names = False,
        sqrt: bool | Names = False,
        normal_scores: bool | Names = False,
        method: str = "ml",
        starts: int = 4,
        neighbours: Neighbours = "auto",
        target: str = "measurement",
    ) -> None:
        self.model = model
        self.dimensions = dimensions
        self.lonlat = lonlat
        self.log = log
        self.sqrt = sqrt
        self.normal_scores = normal_scores
        self.method = method
        self.starts = starts
        self.neighbours = neighbours
        self.target = target

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Estimate the parameters that the model leaves open, and condition it on these samples."""
        choose("target", self.target, ("measurement", "field"))
        named = _column_names(y)
        numeric = {"dtype": np.float64, "ensure_min_samples": 2}
        features, values = validate_data(self, X, y, validate_separately=(numeric, _WITH_GAPS))
        check_consistent_length(features, values)
        columns = values.reshape(len(values), -1)

        variables = _variable_names(self.model, named, columns.shape[1])
        inputs = _input_names(_column_names(X), features.shape[1], variables)
        count = _coordinate_count(self.dimensions, len(inputs))
        table = pd.DataFrame(np.hstack([features, columns]), columns=[*inputs, *variables])
        data = Observations(
            table,
            inputs[:count],
            variables,
            covariates=inputs[count:],
            lonlat=self.lonlat,
            log=_chosen(self.log, variables),
            sqrt=_chosen(self.sqrt, variables),
            normal_scores=_chosen(self.normal_scores, variables),
        )
        self.fit_ = self._fitted(data)
        self.variables_ = variables
        self._inputs, self._row_shape = inputs, values.shape[1:]
        return self

    def _fitted(self, data: Observations) -> Fit:
        quiet: dict[str, Any] = {"standard_errors": False, "progress": False}
        options = {name: getattr(self, name) for name in _CHOSEN_BY_AUTO}
        if not (isinstance(self.model, str) and self.model == "auto"):
            return fit(_as_model(self.model, data.variables), data, **options, **quiet)
        if given := [name for name in options if options[name] != _CHOSEN_BY_AUTO[name]]:
            raise InputError(f"The model 'auto' chooses for itself, so leave `{given[0]}` out.")
        return select(data, report=None, **quiet)

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Return the cokriged means, shaped as `y` was, and their standard errors if asked."""
        check_is_fitted(self, "fit_")
        features = validate_data(self, X, dtype=np.float64, reset=False)
        sites = pd.DataFrame(features, columns=self._inputs)
        table = self.fit_.predict(sites, self.variables_, target=self.target, progress=False)

        def gathered(statistic: str) -> Array:
            columns = table[[f"{name}_{statistic}" for name in self.variables_]]
            return np.array(columns, dtype=float).reshape(-1, *self._row_shape)

        return (gathered("mean"), gathered("sd")) if return_std else gathered("mean")

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean of the variables' R², each taken over its measured values."""
        predicted: Any = self.predict(X)
        if isinstance(y, pd.DataFrame) and set(y.columns) == set(self.variables_):
            y = y[self.variables_]
        return score_with_gaps(y, predicted, sample_weight=sample_weight)


def score_with_gaps(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    metric: Callable[..., float] = r2_score,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Apply a metric to the measured values of each column, and return the mean over the columns.

    scikit-learn's own metrics refuse NaN. A column with fewer than two values is left out, with a
    warning.

    Examples:
        >>> from sklearn.metrics import mean_absolute_error
        >>> score_with_gaps([1, np.nan, 3], [2, 9, 3], metric=mean_absolute_error)
        0.5
    """
    true = np.column_stack([check_array(y_true, input_name="y", **_WITH_GAPS)])
    predicted = np.column_stack([np.asarray(y_pred, dtype=float)])
    if true.shape != predicted.shape:
        raise InputError(f"y has the shape {true.shape}, but the predictions {predicted.shape}.")
    check_consistent_length(true, sample_weight)
    measured = ~np.isnan(true)
    enough = measured.sum(axis=0) >= 2
    if not enough.any():
        raise InputError("No column of y has two measured values, so there is nothing to score.")
    if not enough.all():
        names = np.array(_column_names(y_true) or range(len(enough)))
        warn(f"The score leaves out {listing(names[~enough])} of y, with fewer than two values.")
    scores = []
    for column in np.flatnonzero(enough):
        rows = measured[:, column]
        weights = {} if sample_weight is None else {"sample_weight": np.array(sample_weight)[rows]}
        scores.append(metric(true[rows, column], predicted[rows, column], **weights))
    return float(np.mean(scores))


def _column_names(table: Any) -> list[str]:
    """Return the names of a table's columns, or that of a series, if they are all text."""
    names = [table.name] if isinstance(table, pd.Series) else list(getattr(table, "columns", []))
    texts = [name for name in names if isinstance(name, str)]
    return texts if texts == names else []


def _variable_names(model: Any, named: list[str], count: int) -> list[str]:
    """Name the columns of y, and refuse them if a whole model names others."""
    if not isinstance(model, Model):
        return named or [f"y{number}" for number in range(count)]
    expected = list(model.observed)
    if count != len(expected) or (named and set(named) != set(expected)):
        found = f"the columns {listing(named)}" if named else f"{count} column(s)"
        raise InputError(f"The model's variables are {listing(expected)}, but y has {found}.")
    return named or expected


def _input_names(named: list[str], count: int, variables: Sequence[str]) -> list[str]:
    """Name the columns of X, apart from those of y: "y" may well be in both."""
    names = named or [f"x{number}" for number in range(count)]
    return [f"X.{name}" if name in variables else name for name in names]


def _coordinate_count(dimensions: int | None, available: int) -> int:
    count = min(2, available) if dimensions is None else check_count("dimensions", dimensions)
    if count > 3:
        raise InputError(f"`dimensions` is the number of coordinates, 1 to 3, not {count}.")
    if count > available:
        raise InputError(f"`dimensions` is {count}, but X has only {available} feature(s).")
    return count


def _chosen(option: bool | Names, variables: Sequence[str]) -> Names:
    """Return the variables that an option names, where True is all and False or None is none."""
    if option is None or isinstance(option, bool | np.bool):
        return variables if option else ()
    return option


def _as_model(model: Any, variables: Sequence[str]) -> Model:
    if isinstance(model, Model):
        return model
    if model is not None and not isinstance(model, IsotropicKernel | list | tuple):
        raise InputError(
            f"The model is a kernel such as Matern(), a list of kernels, a model such as "
            f"LCM(...), or 'auto', not {model!r}."
        )
    kernels: Any = [Exponential()] if model is None else model
    return LCM(variables, kernels)
