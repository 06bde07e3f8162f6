"""Where features meet: cases drawn from every axis at once, against brute force and invariances.

A new feature adds its axis to `AXES`, to `Case` and, if it changes the algebra, to `BruteForce`.
"""

import dataclasses
import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import cokrige as ck
from cokrige.errors import silenced

AXES = {
    "model": ["one structure", "two structures", "shifted Matérn", "bisquare", "pointwise"],
    "engine": ["exact", "exact", "all neighbours"],
    "method": ["ml", "reml"],
    "space": ["plane", "anisotropic plane", "anisotropic volume", "earth"],
    "visits": ["one", "a few repeats", "many"],
    "microscale": [False, True],
    "covariates": [[], ["height"], ["height", "soil"]],
    "transform": [None, "log", "sqrt", "logit"],
    "censoring": [False, True],
    "errors": [False, True],
    "gaps": [False, True],
}
COUNTS = [None, "count", "binomial"]
"""A further axis, for the variable b. Counts are slow, so a case has them only if that is new."""
FURTHER = {"own_anisotropy": [False, True], "grouping": [None, "holes", "folds"]}
"""More axes that are chosen last, so that adding one leaves the others of each case as they are."""
SMALL, LARGE, SCORED = 40, 4, 5
"""The numbers of cases. In a large one, tiles hold aggregates. The last have normal scores."""

NAMES = ["a", "b", "c"]
SILL = np.array([[1.0, 0.6, -0.3], [0.6, 1.0, 0.1], [-0.3, 0.1, 0.8]])
NUGGET = np.array([[0.25, 0.1, 0.0], [0.1, 0.2, 0.05], [0.0, 0.05, 0.3]])
MICROSCALE = np.array([[0.2, 0.1, 0.0], [0.1, 0.15, 0.0], [0.0, 0.0, 0.1]])
GRID = np.linspace(-9, 9, 241)
# Each transform's way back, and the slope of its way there.
BACK = {None: lambda y: y, "log": np.exp, "sqrt": np.square, "logit": special.expit}
SLOPE = {None: np.ones_like, "log": lambda z: 1 / z, "sqrt": lambda z: 0.5 / np.sqrt(z)}
SLOPE["logit"] = lambda z: 1 / (z * (1 - z))
OWN_ANISOTROPY = ck.Anisotropy(110.0, 0.4, 0.6, -20.0)
"""That of one kernel, where the model has kernels and the space has directions."""


@functools.cache
def drawn_axes():
    """Draw the cases one by one, each the best of 30 at bringing new pairs of features together."""
    rng, cases, met = np.random.default_rng(0), [], set()

    def pairs(axes):
        return set(itertools.combinations(map(str, axes.items()), 2))

    for number in range(SMALL + LARGE):
        forced = {}
        if number >= SMALL:
            visits = AXES["visits"][number % 2]
            forced = {"engine": "tiles", "visits": visits, "censoring": number % 4 > 1}
        elif number < 4:  # Chance would seldom draw all that the Kronecker engine needs.
            forced = {"model": "one structure", "engine": "exact", "visits": "one", "gaps": False}
            forced |= {"microscale": False, "errors": False, "censoring": number < 3}
        tried = [{k: v[rng.integers(len(v))] for k, v in AXES.items()} | forced for _ in range(30)]
        cases.append(max(tried, key=lambda axes: len(pairs(axes) - met)))
        met |= pairs(cases[-1])
    for axes in cases[:SMALL]:
        axes["counts"] = max(COUNTS, key=lambda kind: len(pairs(axes | {"counts": kind}) - met))
        met |= pairs(axes)
    for number, axes in enumerate(cases[SMALL:]):
        axes["counts"] = "count" if number == 1 else None
    for name, values in FURTHER.items():
        for axes in cases[:SMALL]:
            axes[name] = max(values, key=lambda value: len(pairs(axes | {name: value}) - met))
            met |= pairs(axes)
        for number, axes in enumerate(cases[SMALL:]):
            axes[name] = values[(number + 1) % len(values)]
    every = AXES | {"counts": COUNTS} | FURTHER
    dealt = {name: rng.permutation(np.arange(SCORED) % len(every[name])) for name in every}
    for number in range(SCORED):
        axes = {name: values[dealt[name][number]] for name, values in every.items()}
        cases.append(axes | {"transform": "normal_scores"})
    return cases


class Case:
    """A model and a survey. `table` holds modelled values, and `report` what a user would have."""

    def __init__(self, seed, **forced):
        self.axes = axes = drawn_axes()[seed] | forced
        vars(self).update(axes)
        rng = np.random.default_rng([seed, 1])
        self.lonlat = axes["space"] == "earth"
        self.coords = ["x", "y", "z"][: 3 if "volume" in axes["space"] else 2]
        self.names = NAMES[: 3 if axes["model"] == "one structure" else 2]
        count = 1100 // len(self.names) + 60 if axes["engine"] == "tiles" else 36
        distinct = {"one": count, "a few repeats": count - 4, "many": count // 4}[axes["visits"]]

        # The new rows are at four new sites, and at two of the survey's.
        site = np.r_[np.arange(count) % distinct, distinct + np.arange(4), 0, 1]
        table = pd.DataFrame(rng.uniform(0, 10, (distinct + 4, 3))[site], columns=list("xyz"))
        table["x"] += 175 * self.lonlat  # The survey crosses the date line.
        table["site"], table["height"] = site, rng.normal(size=len(site))
        table["soil"] = rng.permutation(np.resize(["clay", "loam"], len(site)))
        table["error"] = rng.uniform(0.05, 0.2, len(site)) * axes["errors"]
        table["side"] = 0
        root = linalg.cholesky(self.matrix(table), lower=True)
        values = (root @ rng.normal(size=len(root))).reshape(-1, len(table)).T
        table[self.names] = values + 8 * (axes["transform"] == "sqrt")

        self.table, self.new = table[:count].copy(), table[count:].assign(b=np.nan, c=np.nan)
        if axes["censoring"]:
            low, high = self.table["a"].quantile([0.25, 0.9])
            self.table["side"] = (self.table["a"] > high) * 1 - (self.table["a"] < low)
            self.table["a"] = self.table["a"].clip(low, high)
        if axes["counts"]:
            y, size = values[:count, 1], rng.integers(1, 9, count)
            poisson, binomial = rng.poisson(size * np.exp(y)), rng.binomial(size, special.expit(y))
            self.table["b"] = 1.0 * (poisson if self.counts == "count" else binomial)
            self.table["size"], self.new["size"] = size, 1
        if axes["gaps"]:
            self.table.loc[3::7, "a"] = self.table.loc[4::7, "b"] = np.nan
            self.table.loc[3::7, "side"] = 0
        if axes["grouping"] == "holes":  # A hole is a few whole sites, side by side.
            strips = np.ceil(self.table["x"].rank(pct=True) * (30 if count > 100 else 3))
            self.table["group"] = [f"hole {strip:.0f}" for strip in strips]
        if axes["grouping"] == "folds":  # A fold is scattered, and parts a site's replicates.
            self.table["group"] = rng.permutation(np.arange(count) % 3)
        self.scores = None
        if axes["transform"] == "normal_scores":
            self._take_scores()

    def _take_scores(self):
        """Make the values lognormal, and model their scores. Other tests check the table itself."""
        for table in (self.table, self.new):
            table["own"] = np.exp(table["a"])
            table["own_error"] = table["error"] * table["own"].fillna(1)
        self.scores = self.observations(self.report(self.table)).transforms["a"]
        for table in (self.table, self.new):
            own, errors = table["own"].to_numpy(), table["own_error"].to_numpy()
            table["a"] = np.interp(own, self.scores.values, self.scores.scores)
            table["error"] = np.nan_to_num(self.scores.forward_sd(own, errors))

    def back(self, modelled):
        if self.scores is None:
            return BACK[self.transform](modelled)
        return np.interp(modelled, self.scores.scores, self.scores.values)

    def covariance_model(self, microscale=True, length=1.0, size=1.0):
        """Return the model, for coordinates times `length` and for `b` times `size`."""
        names, zeros = self.names, [0.0] * (len(self.coords) - 2)
        units = np.array([1, size, 1])[: len(names)]

        def scaled(matrix):
            return matrix[: len(names), : len(names)] * np.outer(units, units)

        options = {"nugget": scaled(NUGGET)}
        if microscale and self.microscale:
            options["microscale"] = scaled(MICROSCALE)
        if "anisotropic" in self.space:
            options["anisotropy"] = ck.Anisotropy(30.0, 0.5, 0.7, 10.0)
        reach = length * (300.0 if self.lonlat else 3.0)
        shift = [0.6 * length, -0.3 * length, *zeros]
        own = {"anisotropy": OWN_ANISOTROPY} if self.own_anisotropy and not self.lonlat else {}
        if self.model == "one structure":
            options |= dict.fromkeys(own)  # The model's anisotropy would have nothing to act on.
            return ck.LCM(names, [ck.Matern(scaled(SILL), reach / 2, 1.5, **own)], **options)
        if self.model == "two structures":
            first = ck.Exponential(scaled(SILL), reach, **own)
            return ck.LCM(names, [first, ck.Spherical(scaled(NUGGET), reach)], **options)
        if self.model == "shifted Matérn":
            return ck.ParsimoniousMatern(
                names, [1, size**2], reach, [0.5, 1.0], 0.6, shift=shift, **options
            )
        kernels = {"a": ck.Exponential(1.0, reach)}
        kernels["b"] = ck.Exponential(0.4 * size**2, reach / 2, **own)
        link = ck.Pointwise(0.7 * size, shift)
        if self.model == "bisquare":
            link = ck.Bisquare(0.5 * size / length ** len(self.coords), 1.5 * length, shift)
        return ck.Conditional(kernels, {("a", "b"): link}, **options)

    def matrix(self, table, changes=None):
        """Return the covariance of every variable on every row, variable by variable."""
        model, count = self.covariance_model(microscale=False).fix(changes or {}), len(self.names)
        matrix = model.covariance(table[self.coords], lonlat=self.lonlat)
        same_site = np.equal.outer(*[table["site"].to_numpy()] * 2)
        matrix += np.kron(MICROSCALE[:count, :count], same_site) * self.microscale
        return matrix + np.kron(NUGGET[:count, :count], np.eye(len(table)))

    def report(self, table):
        """Return rows as a laboratory would give them, with some longitudes spelt another way."""
        if "own" in table:
            own, error = table["own"], table["own_error"]
        else:
            own = BACK[self.transform](table["a"])
            error = table["error"] / SLOPE[self.transform](own)
        signs = np.array(["", ">", "<"])[table["side"]]
        cells = [f"{s}{value!r}" if s else value for s, value in zip(signs, own, strict=True)]
        table = table.assign(a=cells, error=error)
        if self.lonlat:
            table["x"] -= 360 * (np.arange(len(table)) % 5 == 0)
        return table.drop(columns=["site", "side", "own", "own_error"], errors="ignore")

    def observations(self, report):
        reading = {"covariates": self.covariates, "lonlat": self.lonlat}
        reading |= {"time": "day"} if "day" in report else {}
        reading |= {"sd": {"a": "error"}} if self.errors else {}
        reading |= {self.counts: {"b": "size"}} if self.counts else {}
        reading |= {"group": "group"} if self.grouping else {}
        if self.transform:
            reading[self.transform] = {"a": 1} if self.transform == "logit" else "a"
        return ck.Observations(report, self.coords, self.names, **reading)

    def fit(self, report=None, model=None, **options):
        data = self.observations(self.report(self.table) if report is None else report)
        neighbours = {"exact": None, "all neighbours": 150, "tiles": 30}[self.engine]
        model = model or self.covariance_model()
        return ck.fit(model, data, method=self.method, neighbours=neighbours, **options)

    @property
    def tolerance(self):
        """The gap that is allowed, in standard deviations.

        Tiles are approximate. With neighbours, the pseudo-values settle less far.
        """
        if self.engine == "tiles":
            return 0.15
        return 0.01 if (self.censoring or self.counts) and self.engine != "exact" else 1e-4


class TimedCase(Case):
    """A case at stations through time. Its model is the layer that fades, over a permanent one."""

    def __init__(self, seed):
        super().__init__(seed, engine="exact", visits="many")

    def covariance_model(self, microscale=True, length=1.0, size=1.0):
        fading = super().covariance_model(microscale, length, size)
        layers = {"fading": ck.Layer(dataclasses.replace(fading, nugget=0), 2.0)}
        layers["permanent"] = ck.Layer(self.permanent(length, size), False)
        return ck.Layered(layers, nugget=fading.nugget)

    def permanent(self, length=1.0, size=1.0):
        sill = np.diag(np.array([0.3, 0.2 * size**2, 0.1])[: len(self.names)])
        return ck.LCM(self.names, [ck.Exponential(sill, length * (200 if self.lonlat else 2))])

    @staticmethod
    def days(table):
        """Return uneven times, at which some stations have no sample and some have two."""
        return np.floor(100 * table["height"].to_numpy() % 6) ** 1.5

    def matrix(self, table, changes=None):
        count, sites = len(self.names), table[self.coords]
        fading = self.covariance_model(microscale=False).fix(changes or {}).layers["fading"].space
        matrix = fading.covariance(sites, lonlat=self.lonlat)
        same_site = np.equal.outer(*[table["site"].to_numpy()] * 2)
        matrix += np.kron(MICROSCALE[:count, :count], same_site) * self.microscale
        days = np.tile(self.days(table), count)
        matrix *= np.exp(-np.abs(days[:, None] - days) / 2)
        matrix += self.permanent().covariance(sites, lonlat=self.lonlat)
        return matrix + np.kron(NUGGET[:count, :count], np.eye(len(table)))

    def report(self, table):
        return super().report(table).assign(day=self.days(table))


def seeds_in_time():
    """Choose a few of the small cases that between them have every feature that time can meet."""
    features = [
        {str(item) for item in axes.items() if item[0] not in ("engine", "visits")}
        if axes["engine"] != "tiles"
        else set()
        for axes in drawn_axes()
    ]
    seeds, wanted = [], set().union(*features)
    while wanted:
        seeds.append(int(np.argmax([len(each & wanted) for each in features])))
        wanted -= features[seeds[-1]]
    return seeds


class BruteForce:
    """The joint normal law of some rows written out in full, with a plain EP of its own."""

    def __init__(self, case, table, changes=None, start=None):
        self.case, self.table, self.shape = case, table, (len(case.names), len(table))
        self.matrix = case.matrix(table, changes)
        columns = {"height": table["height"], "soil": table["soil"] == "loam"}
        terms = np.column_stack([np.ones(len(table)), *(columns[c] for c in case.covariates)])
        self.design = np.kron(np.eye(len(case.names)), terms)
        self.values = table[case.names].to_numpy().T.flatten()
        self.known = np.isfinite(self.values)
        self.noise = np.zeros(len(self.values))
        self.noise[: len(table)] = table["error"] ** 2
        self.censored = np.flatnonzero(table["side"])
        self.sides, self.limits = (
            table["side"].to_numpy()[self.censored],
            self.values[self.censored],
        )
        counted = np.flatnonzero(table["b"].notna() & bool(case.counts))
        self.counts = table.reindex(columns=["b", "size"]).to_numpy()[counted].T[:, :, None]
        self.indirect = np.r_[self.censored, len(table) + counted]
        self.values[len(table) + counted] = 0.0
        self.pseudo_noise, self.correction = np.zeros(len(self.values)), 0.0
        if len(self.indirect):
            self._propagate(start)

    def _precisions(self, known):
        """Return the inverse covariance matrix, and the same with the mean projected out."""
        noise = np.diag((self.noise + self.pseudo_noise)[known])
        inverse = np.linalg.inv(self.matrix[np.ix_(known, known)] + noise)
        solved = inverse @ self.design[known]
        return inverse, inverse - solved @ np.linalg.solve(self.design[known].T @ solved, solved.T)

    def cut(self, mean, variance):
        """Return the censored values' normal distributions, cut off at their limits."""
        edge = (self.limits - mean) / np.sqrt(variance)
        low, high = np.where(self.sides > 0, edge, -np.inf), np.where(self.sides > 0, np.inf, edge)
        return stats.truncnorm(low, high, mean, np.sqrt(variance))

    def tilted(self, mean, variance):
        """Return the log chance of each indirect value, and the mean and variance of its Y."""
        split = len(self.censored)
        y = mean[split:, None] + np.sqrt(variance[split:, None]) * GRID
        count, size = self.counts
        if self.case.counts == "count":
            weights = stats.poisson.pmf(count, size * np.exp(y))
        else:
            weights = stats.binom.pmf(count, size, special.expit(y))
        weights = weights * special.softmax(-(GRID**2) / 2)
        total, first, second = ((weights * y**power).sum(axis=1) for power in range(3))
        counted = np.array([np.log(total), first / total, second / total - (first / total) ** 2])
        if not split:
            return counted
        mean, variance = mean[:split], variance[:split]
        chance = stats.norm.logcdf(self.sides * (mean - self.limits) / np.sqrt(variance))
        return np.hstack([[chance, *self.cut(mean, variance).stats()], counted])

    def _propagate(self, start):
        cells, rows = self.indirect, np.cumsum(self.known)[self.indirect] - 1
        self.pseudo_noise[cells] = 1.0
        if start is not None:  # Both have the survey's indirect values, and no others.
            self.values[cells] = start.values[start.indirect]
            self.pseudo_noise[cells] = start.pseudo_noise[start.indirect]
        for _ in range(200):
            inverse, projected = self._precisions(self.known)
            precision = np.diag(projected if self.case.method == "reml" else inverse)[rows]
            mean = self.values[cells] - (projected @ self.values[self.known])[rows] / precision
            variance = 1 / precision - self.pseudo_noise[cells]
            chance, cut_mean, cut_variance = self.tilted(mean, variance)
            density = stats.norm.logpdf(self.values[cells], mean, precision**-0.5)
            self.correction = (chance - density).sum()

            old = np.array([np.ones(len(cells)), self.values[cells]]) / self.pseudo_noise[cells]
            new = np.array(
                [1 / cut_variance - 1 / variance, cut_mean / cut_variance - mean / variance]
            )
            if (abs(new - old) * [variance, np.sqrt(variance)]).max() < self.case.tolerance / 20:
                return
            precision, weighted = 0.3 * old + 0.7 * new
            self.values[cells], self.pseudo_noise[cells] = weighted / precision, 1 / precision
        raise AssertionError("The brute-force EP has not settled.")

    def loglik(self):
        inverse, projected = self._precisions(self.known)
        values, design = self.values[self.known], self.design[self.known]
        logdet = np.linalg.slogdet(inverse / (2 * np.pi))[1]
        if self.case.method == "reml":
            logdet -= np.linalg.slogdet(design.T @ inverse @ design / (2 * np.pi))[1]
            logdet += np.linalg.slogdet(design.T @ design)[1]
        return (logdet - values @ projected @ values) / 2 + self.correction

    def coefficients(self):
        solved = self._precisions(self.known)[0] @ self.design[self.known]
        covariance = np.linalg.inv(self.design[self.known].T @ solved)
        return covariance @ solved.T @ self.values[self.known], np.sqrt(np.diag(covariance))

    def krige(self, wanted, known=None):
        """Solve the equations of universal cokriging, with Lagrange multipliers."""
        known, width = self.known if known is None else known, self.design.shape[1]
        own = self.matrix[np.ix_(known, known)] + np.diag((self.noise + self.pseudo_noise)[known])
        left = np.block(
            [[own, self.design[known]], [self.design[known].T, np.zeros((width, width))]]
        )
        right = np.vstack([self.matrix[np.ix_(known, wanted)], self.design[wanted].T])
        weights = np.linalg.solve(left, right)
        errors = self.matrix[np.ix_(wanted, wanted)] - weights.T @ right
        return weights[:-width].T @ self.values[known], errors

    def on_rows(self, rows):
        """Return the positions of every variable on some rows."""
        return np.arange(len(self.values)).reshape(self.shape)[:, rows].ravel()

    def filled(self):
        """Return the mean and the sd of every cell, by variable and row."""
        mean, sd = self.values.copy(), np.zeros(len(self.values))
        mean[~self.known], errors = self.krige(np.flatnonzero(~self.known))
        sd[~self.known] = np.sqrt(np.diag(errors))
        if len(cells := self.indirect):
            rows, (_, projected) = np.cumsum(self.known)[cells] - 1, self._precisions(self.known)
            left_out = (projected @ self.values[self.known])[rows] / np.diag(projected)[rows]
            variance = 1 / np.diag(projected)[rows] - self.pseudo_noise[cells]
            _, mean[cells], variance = self.tilted(self.values[cells] - left_out, variance)
            sd[cells] = np.sqrt(variance)
        return mean.reshape(self.shape), sd.reshape(self.shape)


def moments(case, result):
    return (result[[f"{n}_{each}" for n in case.names]].to_numpy().T for each in ("mean", "sd"))


def assert_near(case, means, sds, true_means, true_sds):
    means, sds, true_means, true_sds = map(np.ravel, (means, sds, true_means, true_sds))
    np.testing.assert_array_less(abs(means - true_means), case.tolerance * true_sds + 1e-9)
    np.testing.assert_allclose(sds, true_sds, rtol=case.tolerance / 3, atol=1e-9)


def check_likelihood_and_mean(case, fit, truth):
    if case.engine != "tiles":
        assert fit.loglik == pytest.approx(truth.loglik(), abs=5 * case.tolerance)
    assert_near(case, *fit.coefficients.to_numpy().T, *truth.coefficients())


def check_prediction(case, fit, truth):
    new, rows = case.report(case.new), np.arange(len(case.table), len(truth.table))
    mean, errors = truth.krige(truth.on_rows(rows))
    variance = np.diag(errors).reshape(len(case.names), -1)
    found = fit.predict(new, back_transform=False)
    assert_near(case, *moments(case, found), mean, np.sqrt(variance))
    field = fit.predict(new, target="field", back_transform=False)
    nugget = np.diag(NUGGET)[: len(case.names), None]
    assert_near(case, *moments(case, field), mean, np.sqrt(variance - nugget))

    own = fit.predict(new, "a", interval=0.9)
    upper = case.back(found["a_mean"] + stats.norm.ppf(0.95) * found["a_sd"])
    np.testing.assert_allclose(own["a_upper"], upper)


def check_an_average(case, fit, truth):
    offsets = np.random.default_rng(0).uniform(-1, 1, (5, len(case.coords)))
    points = case.new.iloc[[0] * 5].assign(a=np.nan, site=-1 - np.arange(5))
    points[case.coords] += offsets
    law = BruteForce(case, pd.concat([case.table, points]), start=truth)
    mean, errors = law.krige(len(case.table) + np.arange(5))
    # The nugget and the micro-scale variation average away.
    errors -= np.eye(5) * (NUGGET[0, 0] + case.microscale * MICROSCALE[0, 0])
    found = fit.predict(case.report(case.new)[:1], "a", block=offsets, back_transform=False)
    assert_near(case, found["a_mean"], found["a_sd"], mean.mean(), np.sqrt(errors.mean()))
    if "day" not in case.report(case.new) and case.engine != "tiles":
        asked = {"block": offsets, "back_transform": False, "draws": 1000}
        drawn = fit.simulate(case.report(case.new)[:1], "a", **asked)["a"]
        scores = (drawn - mean.mean()) / np.sqrt(errors.mean())
        np.testing.assert_allclose([scores.mean(), scores.std()], [0, 1], atol=5 / 1000**0.5)


def check_any_limit(case, fit, truth):
    """With each limit at its mean, the chance of neither has a closed form."""
    for row in (0, 5):
        mean, errors = truth.krige(truth.on_rows([len(case.table) + row])[:2])
        correlation = errors[0, 1] / np.sqrt(errors[0, 0] * errors[1, 1])
        asked = {"threshold": {"a": mean[0], "b": mean[1]}, "any_exceedance": True}
        found = fit.predict(case.report(case.new).iloc[[row]], back_transform=False, **asked)
        right = 0.75 - np.arcsin(correlation) / (2 * np.pi)
        assert found["any_exceedance"].item() == pytest.approx(right, abs=1e-3 + case.tolerance / 2)


def check_a_design(case, fit, truth):
    """Measure a at one new site, for the map of b at three others."""
    new, first = case.report(case.new), len(case.table)
    if "day" in new:
        return
    _, errors = truth.krige([first, *(len(truth.table) + first + np.arange(1, 4))])
    error = np.median(case.table["error"][case.table["a"].notna() & (case.table["side"] == 0)] ** 2)
    left = np.diag(errors)[1:] - errors[0, 1:] ** 2 / (errors[0, 0] + error)
    found = fit.design(new[:1], 1, "b", sites=new[1:4], measured="a")
    assert found["b_rmse"].item() == pytest.approx(np.sqrt(left.mean()), rel=case.tolerance / 3)


def check_filling(case, fit, truth):
    mean, sd = (each[:, : len(case.table)] for each in truth.filled())
    assert_near(case, *moments(case, fit.fill(back_transform=False)), mean, sd)


def check_given_values(case, fit, truth):
    found = fit.predict(case.report(case.new), given="a", back_transform=False)
    both = BruteForce(case, pd.concat([case.table, case.new]), start=truth)
    mean, sd = (each[:, len(case.table) :] for each in both.filled())
    assert_near(case, *moments(case, found), mean, sd)
    # The fit's own rows, given again in full, are its own samples.
    again = fit.predict(case.report(case.table)[:9], given="a")
    np.testing.assert_allclose(again, fit.fill()[:9], rtol=1e-7)


def count_moments(case, size, mean, sd):
    """Return the mean and the sd of a count, given those of its Y."""
    y, weights = np.ravel(mean + sd * GRID), special.softmax(-(GRID**2) / 2)
    law = (
        stats.poisson(size * np.exp(y))
        if case.counts == "count"
        else stats.binom(size, special.expit(y))
    )
    expected = weights @ law.mean()
    return expected, np.sqrt(weights @ (law.var() + (law.mean() - expected) ** 2))


def check_cross_validation(case, fit, truth):
    cells = np.flatnonzero(truth.known)
    site = np.tile(truth.table["site"], len(case.names))
    for by, label in (("site", site), ("value", np.arange(len(site)))):
        found = fit.cross_validate(by).predictions
        for place in np.linspace(0, len(cells) - 1, 3 if case.engine == "tiles" else 9).astype(int):
            cell = cells[place]
            mean, errors = truth.krige([cell], truth.known & (label != label[cell]))
            sd = np.sqrt(errors + truth.noise[cell])
            if case.counts and cell // len(truth.table) == 1:
                mean, sd = count_moments(
                    case, truth.table["size"].iloc[cell % len(truth.table)], mean, sd
                )
            assert_near(case, *found.loc[place, ["mean", "sd"]], mean, sd)


def check_leaving_out_a_group(case, fit, truth):
    """Take the first row's group out of the table, so that not even a pseudo-value has seen it."""
    if not case.grouping:
        return
    left = (case.table["group"] == case.table["group"].iloc[0]).to_numpy()
    rest = case.table.copy()
    rest.loc[left, case.names], rest.loc[left, "side"] = np.nan, 0
    law, measured = BruteForce(case, rest), case.table[case.names].notna().to_numpy().T
    cells = np.flatnonzero(measured & left)
    mean, errors = law.krige(cells)
    sd = np.sqrt(np.diag(errors) + law.noise[cells])
    for place in np.flatnonzero((cells // len(rest) == 1) & bool(case.counts)):
        size = rest["size"].iloc[cells[place] % len(rest)]
        mean[place], sd[place] = count_moments(case, size, mean[place], sd[place])
    found = fit.cross_validate("group").predictions[(measured & left)[measured]]
    if case.engine != "tiles":
        assert_near(case, found["mean"], found["sd"], mean, sd)
        return
    # Tiles promise a small error on average, and these are hundreds of values.
    gaps = np.array([(found["mean"] - mean) / sd, found["sd"] / sd - 1])
    np.testing.assert_array_less(np.sqrt((gaps**2).mean(axis=1)), case.tolerance / 3)


def check_draws(case, fit, truth):
    count, rows = 1500, np.arange(len(case.table), len(truth.table))
    table = fit.simulate(case.report(case.new), draws=count, back_transform=False)
    drawn = np.hstack([table[name].to_numpy().reshape(count, -1) for name in case.names])
    mean, errors = truth.krige(truth.on_rows(rows))
    sd = np.sqrt(np.diag(errors))
    # Five standard errors, since all the cases make thousands of comparisons.
    allowed = case.tolerance + 5 / np.sqrt(count)
    np.testing.assert_array_less(abs(drawn.mean(axis=0) - mean) / sd, allowed)
    np.testing.assert_array_less(abs(np.cov(drawn.T) - errors) / np.outer(sd, sd), 1.42 * allowed)


def assert_same_results(case, fit, other, new, other_new, size=1.0):
    results = [(other.predict(other_new, "b"), fit.predict(new, "b"))]
    results.append((other.fill("b").sort_index(), fit.fill("b")))
    for found, true in results:
        assert_near(
            case, found["b_mean"] / size, found["b_sd"] / size, true["b_mean"], true["b_sd"]
        )


def check_the_order_of_rows(case, fit, truth):
    new = case.report(case.new)
    other = case.fit(case.report(case.table).sample(frac=1, random_state=0))
    assert_same_results(case, fit, other, new, new)
    if case.engine != "tiles":
        assert other.loglik == pytest.approx(fit.loglik, abs=case.tolerance)


def check_a_change_of_units(case, fit, truth):
    length, size = 1.0 if case.lonlat else 1000.0, 1.0 if case.counts else 0.001

    def converted(report):
        columns = {name: length * report[name] for name in case.coords}
        return report.assign(**columns, b=size * report["b"], height=100 * report["height"] + 7)

    new, model = case.report(case.new), case.covariance_model(length=length, size=size)
    other = case.fit(converted(case.report(case.table)), model)
    assert_same_results(case, fit, other, new, converted(new), size)


def check_sites_alone_and_together(case, fit, truth):
    new = case.report(case.new)
    alone = pd.concat([fit.predict(new[row : row + 1], target="field") for row in (0, 4, 5)])
    np.testing.assert_allclose(alone, fit.predict(new, target="field").iloc[[0, 4, 5]], rtol=1e-7)


def check_the_estimate(case, fit, truth):
    """Estimate a range, and see that the likelihood by brute force has its maximum there."""
    if case.engine == "tiles":
        return
    model = case.covariance_model()
    name = next(name for name in model.parameters if name.endswith("range"))
    with silenced():
        found = case.fit(model=model.fix({name: None}), starts=1, standard_errors=False)
    assert found.converged
    best = found.model.parameters[name]
    logliks = [
        BruteForce(case, case.table, {name: best * f}, truth).loglik() for f in (1, 0.9, 1.1)
    ]
    assert found.loglik == pytest.approx(logliks[0], abs=5 * case.tolerance)
    assert logliks[0] > max(logliks[1:]) - max(case.tolerance, 1e-3)


CHECKS = [function for name, function in list(globals().items()) if name.startswith("check_")]


@pytest.mark.parametrize(
    ("kind", "seed"),
    [(Case, seed) for seed in range(len(drawn_axes()))] + [(TimedCase, s) for s in seeds_in_time()],
)
def test_every_verb_agrees_with_brute_force_and_with_itself(kind, seed, tmp_path):
    case = kind(seed)
    fit, truth = case.fit(), BruteForce(case, pd.concat([case.table, case.new.assign(a=np.nan)]))
    print(case.axes)
    for check in CHECKS:
        check(case, fit, truth)
    fit.save(tmp_path / "fit.json")
    loaded, new = ck.load(tmp_path / "fit.json"), case.report(case.new)
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new), check_exact=True)
    pd.testing.assert_frame_equal(loaded.fill(), fit.fill(), check_exact=True)
    assert loaded.data.transforms == fit.data.transforms
    np.testing.assert_array_equal(loaded.data.group_numbers, fit.data.group_numbers)


def test_the_cases_put_every_two_features_together():
    drawn = drawn_axes()[:SMALL]
    every = AXES | {"counts": COUNTS} | FURTHER
    for first, second in itertools.combinations(every, 2):
        met = {(str(axes[first]), str(axes[second])) for axes in drawn}
        assert met == set(itertools.product(map(str, every[first]), map(str, every[second])))
    for name in set(every) - {"transform"}:
        assert {str(axes[name]) for axes in drawn_axes()[-SCORED:]} == set(map(str, every[name]))
