"""The fitted model that users hold."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from cokrige.fitted import drawing, filling, storage, summary, validation
from cokrige.fitted.approximation import approximation_error
from cokrige.fitted.asking import ask
from cokrige.fitted.choice import Neighbours
from cokrige.fitted.decisions.any_limit import with_any
from cokrige.fitted.decisions.design import design
from cokrige.fitted.decisions.shares import Summary, Thresholds
from cokrige.fitted.estimation import Estimation
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.questions import Request
from cokrige.fitted.simulation import generator
from cokrige.fitted.sites import Sites, regular_grid
from cokrige.fitted.timing import ask_in_time
from cokrige.observations import Names
from cokrige.observations.samples import Files
from cokrige.observations.stacking import Detrended
from cokrige.observations.times import refuse_time
from cokrige.support.arrays import Array
from cokrige.support.process import keeps_warning_filters


class Fit:
    """A model with its estimates and its data. `fit` and `load` make one; print it for a summary.

    Attributes:
        model: The model, with a value for every parameter.
        data: The observations of the model's variables.
        method: How it was estimated.
        loglik: The log-likelihood, with the 2π constant and in the data's own units. For a
            transformed variable it is that of the transformed values. After REML it is the
            restricted one.
        converged: Whether the estimator met its stopping rule.
        neighbours: The number of neighbours, or None if computation is exact.
        trace: The `loglik` (for least squares, the `squares`) and `seconds` at each iteration.
        starts: The log-likelihood reached from each start. If the scan of shifts found a better
            shift, they are the starts from there. Above 100 parameters only the best
            start climbs to the very top. It is empty for neighbours on more than 4,000 values.
        profile: With a grid, its values and the `loglik` at each.
        remarks: The warnings that the fit gave.
        mean: For each variable, its known mean or the names of its covariates.
        covariates: The covariates that some mean depends on.
    """

    def __init__(self, predictor: Predictor, estimation: Estimation) -> None:
        self._predictor = predictor
        self._estimation = estimation
        self.model = predictor.model
        self.data = predictor.data
        self.mean = dict(predictor.trend.mean)
        self.covariates = predictor.trend.covariates
        self.neighbours = predictor.neighbours
        self.method = estimation.method
        self.loglik = estimation.loglik
        self.converged = estimation.converged
        self.remarks = estimation.remarks
        self.trace = estimation.trace
        self.starts = estimation.starts
        self.profile = estimation.profile

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's `estimate`, `standard_error` and `status`, a matrix entry by entry.

        The status is `fixed`, `estimated`, `grid` or `boundary`. Standard errors come from the
        observed information. There is none on a boundary, or where the likelihood is flat.
        """
        return summary.parameter_table(self.model, self._estimation)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The `estimate` and `standard_error` of each term of each unknown mean."""
        return summary.coefficient_table(self._predictor)

    @property
    def _count(self) -> int:
        estimated = int((self.parameters["status"] != "fixed").sum())
        return estimated + len(self._predictor.trend.labels)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the estimated parameters and the means' coefficients."""
        return 2 * self._count - 2 * self.loglik

    def grid(
        self,
        size: int | Sequence[int] | None = None,
        *,
        cell: float | Sequence[float] | None = None,
        within: Any = None,
    ) -> pd.DataFrame:
        """Return the sites of a regular grid over the data.

        Args:
            size: The number of sites along every coordinate, or a number for each.
            cell: In place of that, the width of square cells, or their width along each coordinate.
            within: Polygons, as a GeoDataFrame or a file. Only sites inside them are kept.
        """
        return regular_grid(self.data, size, cell, within)

    @keeps_warning_filters
    def predict(
        self,
        sites: Sites,
        variables: Names | None = None,
        *,
        given: Names = (),
        covariates_from: Files = (),
        target: str = "measurement",
        component: str | None = None,
        block: ArrayLike | None = None,
        times: Sequence[Any] | None = None,
        over: str | None = None,
        threshold: float | Mapping[str, float] | None = None,
        any_exceedance: bool = False,
        interval: float | None = None,
        back_transform: bool = True,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Cokrige. The variances include the error of any estimated mean.

        This is equation (16) of Cressie & Zammit-Mangion (2016) and (21)-(25) of Zhang (2007).
        A counted variable is predicted as its rate for one unit of exposure, or its probability.

        Args:
            sites: Coordinates, a row for each site; or a DataFrame, a GeoDataFrame or a file with
                the data's coordinate columns and any covariates. Polygons, in a GeoDataFrame or a
                file, ask for the average over each.
            variables: Those to predict. By default, all that are not hidden.
            given: Variables that `sites` has columns for, measured on the very samples that are
                predicted. They join the data, as in `fill`. Cells may be empty. A row is one of
                the fit's own samples only if it repeats all of that sample.
            covariates_from: Rasters in which to look the covariates up.
            target: `"measurement"` for a new sample, whose variance includes the nugget, or
                `"field"` for the noise-free value.
            component: Predict one zero-mean share alone: a structure of an LCM, such as
                `"structure1"`, or a variable's own field in a conditional model, by that
                variable's name. It is never transformed back.
            block: Predict the average over a block centred on each site. Give its width, its
                widths along each coordinate, or a row of offsets for each of your own points. The
                nugget and micro-scale variation average away. The average of a transformed
                variable is that of its back-transformed values.
            times: With a fit in time, the first time and the last. Every site is predicted at each
                of the record's usual steps between them, and a last month or day counts whole.
                Otherwise `sites` needs the time column.
            over: Predict the average over each `"day"`, `"month"` or `"year"`, or over `"all"`, of
                the times asked for, which by default are the whole record. The result has each
                period's start, and the number of `steps` in it.
            threshold: Adds `A_exceedance`, the probability of a value above this one. Give one
                number, or one for each of some variables, on the scale of the results.
            any_exceedance: Adds a column of that name, the probability that at least one variable
                is above its threshold.
            interval: Adds `A_lower` and `A_upper`, a central interval of this probability.
            back_transform: Whether a transformed variable returns to its own units, with `A_median`
                beside its mean.
            executor: Spreads chunks of sites over its workers.
            progress: Whether long work shows a progress bar.

        Returns:
            The coordinates, then `A_mean` and `A_sd` for each variable A, then any other columns.
            Polygons keep their own columns and shapes in place of the coordinates. Regions with a
            column of a count's exposures or trials also get its expected total, `A_total`.
        """
        request = Request.checked(
            self._predictor,
            variables,
            target=target,
            component=component,
            threshold=threshold,
            interval=interval,
            back_transform=back_transform,
        )
        in_space = partial(
            ask,
            self._predictor,
            request=request,
            given=given,
            covariates_from=covariates_from,
            block=block,
        )
        question = ask_in_time(self._predictor, sites, in_space, times, over, block is not None)
        question = with_any(question, any_exceedance)
        return question.result(self.data, [question.answer(self._predictor, executor, progress)])

    @keeps_warning_filters
    def fill(
        self,
        variables: Names | None = None,
        *,
        threshold: float | Mapping[str, float] | None = None,
        any_exceedance: bool = False,
        interval: float | None = None,
        back_transform: bool = True,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Complete the fit's own samples. The arguments and the columns are those of `predict`.

        A measured value comes back as it is, with a standard deviation of 0. A gap is predicted
        from everything, its own sample's other values and their shared nugget included. A censored
        cell gets its distribution on the right side of its limit. A count gets its sample's own
        rate or probability, given that count and all else.

        Returns:
            A row for each sample, in the order and with the index of `data.frame`.
        """
        request = Request.checked(
            self._predictor,
            variables,
            threshold=threshold,
            interval=interval,
            back_transform=back_transform,
        )
        question = with_any(filling.own_samples(self._predictor, request), any_exceedance)
        return question.result(self.data, [question.answer(self._predictor, executor, progress)])

    @keeps_warning_filters
    def simulate(
        self,
        sites: Sites,
        variables: Names | None = None,
        *,
        draws: int = 1,
        seed: int = 0,
        target: str = "measurement",
        back_transform: bool = True,
        neighbours: Neighbours = "auto",
        covariates_from: Files = (),
        times: Sequence[Any] | None = None,
        block: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Draw all variables at all sites jointly, given the data.

        The arguments are those of `predict` and of `cokrige.simulate`. By default a fit with
        neighbours draws with as many. No draw is below a floor. Each draw first makes up the
        censored values, within their limits. A draw is a new sample, so at a censored site it can
        pass the limit by its measurement error or its covariates.

        A counted variable is drawn as a count, for the exposure or the trials in the sites' column
        of that name. With the target `"field"` it is drawn as a rate or a probability.

        With `block`, or polygons, each draw has the averages over them. These come from a joint
        draw at as many points in each as its size needs.

        Returns:
            A row for each draw and site, with the columns `draw`, the coordinates and the
            variables. Polygons keep their own columns and shapes in place of the coordinates.
        """
        predictor = self._predictor
        request = Request.checked(
            predictor, variables, target=target, back_transform=back_transform
        )
        plan = drawing.plan(
            predictor,
            sites,
            request,
            block=block,
            covariates_from=covariates_from,
            times=times,
            neighbours=neighbours,
        )
        rng = generator(plan.size, draws, seed)
        return plan.table(plan.measured(predictor, draws, rng))

    @keeps_warning_filters
    def summarise(
        self,
        sites: Sites,
        threshold: Thresholds,
        *,
        any_exceedance: bool = False,
        by: str | None = None,
        block: ArrayLike | None = None,
        cell: ArrayLike | None = None,
        target: str = "measurement",
        interval: float = 0.9,
        draws: int = 500,
        seed: int = 0,
        neighbours: Neighbours = "auto",
        covariates_from: Files = (),
        times: Sequence[Any] | None = None,
    ) -> pd.DataFrame:
        """Say how much of a region is above each threshold, and what the mean is there.

        Each joint draw gives one answer, and their spread gives the intervals. These hold the
        covariance parameters and the transforms as known. A counted variable is summarised as its
        rate or probability. The arguments not described here are those of `simulate`.

        Args:
            sites: The region, as the sites of a grid, the centres of blocks, or polygons. A block
                or a polygon counts whole if its average is above the threshold.
            threshold: For each of some variables, one number or several, in the variable's units.
            any_exceedance: Adds a row `any`, for where at least one variable is above its own.
            by: A column of `sites`, such as a zone. Each of its values is summarised alone, as is
                each time of a fit in time.
            cell: The widths of what each site stands for. By default, those of the block, or the
                steps of the grid that the sites form.
            interval: The probability of the central intervals.

        Returns:
            A row for each variable and threshold. `share` is the part of the region that is above
            it. `area`, `volume` or `length` is the same in the coordinates' units, or in km² on
            the Earth. `mean_above` is the mean of that part. Each has a `_lower` and an `_upper`.
        """
        asked = Summary.checked(
            self._predictor,
            sites,
            threshold,
            any_exceedance=any_exceedance,
            by=by,
            block=block,
            cell=cell,
            target=target,
            interval=interval,
            draws=draws,
            neighbours=neighbours,
            covariates_from=covariates_from,
            times=times,
        )
        return asked.table(asked.batches(self._predictor, draws, seed))

    @keeps_warning_filters
    def design(
        self,
        candidates: Sites,
        count: int,
        variables: Names | None = None,
        *,
        threshold: float | Mapping[str, float] | None = None,
        sites: Sites | None = None,
        measured: Names | None = None,
        target: str = "measurement",
        covariates_from: Files = (),
    ) -> pd.DataFrame:
        """Choose where to take the next samples, for the least error of a map or of a verdict.

        The sites are chosen one at a time, each the best given those before it. The covariance
        parameters are held as known, and no new value is expected to be censored.

        Args:
            candidates: The sites that could be sampled, with any covariates.
            count: How many to choose.
            variables: Those whose maps are to improve. By default, all that are not hidden.
            threshold: Limits, as for `predict`. The aim is then to put the least of the map on the
                wrong side of them, and variables with no limit do not count.
            sites: The map. By default, the candidates.
            measured: The variables that each new sample will have. By default, all.
            target: Whether the map is of new measurements, or of the field.
            covariates_from: Rasters in which to look the covariates up.

        Returns:
            The chosen rows of `candidates`, after their `order`. `A_rmse` is the error expected
            of the map of A, on the modelled scale, once the samples down to this row are in. With
            a limit, `A_wrong` takes its place: the share of the map expected on the wrong side.
            `A_gain` is the part of today's error, or of today's share, that is then gone.
        """
        request = Request.checked(self._predictor, variables, target=target, threshold=threshold)
        return design(
            self._predictor,
            candidates,
            count,
            request,
            sites=sites,
            measured=measured,
            covariates_from=covariates_from,
        )

    @keeps_warning_filters
    def cross_validate(self, by: str = "site", *, blocks: int = 5) -> validation.CrossValidation:
        """Predict each part of the data from the rest.

        The means are estimated afresh each time, but the covariance parameters are not. The
        exception is a small table whose estimates `select` has shrunk. Those are estimated afresh
        too, in five folds, which takes about five times as long as one fit.

        Args:
            by: Leave out every value at a `"site"`, a single `"value"`, a spatial `"block"`, or a
                `"group"` of the observations, such as a drillhole.
                With time, `"future"` predicts each time's values from earlier times alone.
            blocks: The number of blocks along each coordinate.
        """
        return validation.cross_validate(self._predictor, self._estimation, by, blocks)

    @keeps_warning_filters
    def check_approximation(
        self, sites: Sites | None = None, variables: Names | None = None
    ) -> pd.DataFrame:
        """Measure how far this fit's predictions of the fields are from those of an exact fit.

        The reference estimates the parameters again, settles any censored values again, and
        predicts. Up to 6,000 values, or revisited sites × variables, it is exact, at up to 1,000 of
        the sites. Beyond, it has four times the neighbours on up to 20,000 of the values, and
        predicts at 30 of the sites, each from all the data in up to 2,500 aggregates of its own.

        Args:
            sites: As for `predict`. By default, a grid over the data.
            variables: Those to check. By default, all that are not hidden.

        Returns:
            A row for each variable. `RMSE` is the root mean squared error that the model expects
            of the fit's predictions, and `sd` is their stated standard error, both as ratios to
            the reference's. `largest_gap` is the greatest difference between the two predictions,
            in standard errors. `sites` and `reference` say what was compared. `loglik_gap` is how
            far the fit's estimates are below the maximum of the reference's log-likelihood. They
            are sound if it is under about half the number of parameters.
        """
        refuse_time(self.data, "`check_approximation`", "A fit in time is exact, and needs none.")
        return approximation_error(self._predictor, self._estimation, sites, variables)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, as JSON. `cokrige.load` reads it."""
        storage.write(self._predictor, self._estimation, path)

    def _summary(self) -> tuple[dict[str, str], list[pd.DataFrame], tuple[str, ...]]:
        head = summary.facts(self._predictor, self._estimation, self.aic)
        return head, [self.parameters, self.coefficients], self._estimation.remarks

    def __repr__(self) -> str:
        return summary.as_text(*self._summary())

    def _repr_html_(self) -> str:
        return summary.as_html(*self._summary())


def values_of(fit: Fit) -> Detrended:
    """Return a fit's values with their likelihoods, in the order of `left_out`."""
    return fit._predictor.detrended


def left_out(fit: Fit, by: str, blocks: int) -> tuple[Array, Array]:
    """Return the mean and the variance that `Fit.cross_validate` scores each value against."""
    return validation.predict_left_out(fit._predictor, fit._estimation, by, blocks)


@keeps_warning_filters
def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` or `cokrige fit` wrote."""
    return Fit(*storage.read(path))
