"""The library's side of each case. A function returns the seconds and the answer."""

import dataclasses

import numpy as np
import work

import cokrige


def _moments(prediction, names):
    return np.column_stack([prediction[f"{n}_{m}"] for n in names for m in ("mean", "sd")])


def model4_fit(folder):
    model = cokrige.Conditional(
        {"temperature": cokrige.Matern(), "pressure": cokrige.Matern()},
        {("temperature", "pressure"): cokrige.Bisquare(shift=True)},
        mesh=cokrige.datasets.weather_mesh(),
        nugget=0,
        microscale="diagonal",
    )
    data = cokrige.datasets.weather()
    seconds, fit = work.timed(
        lambda: cokrige.fit(model, data, mean=0, starts=1, standard_errors=False, progress=False)
    )
    if not fit.converged:
        raise RuntimeError("Model 4 has not converged.")
    fit.save(folder / "model4.json")
    return seconds, fit.loglik


def jura_grid(folder):
    study, cells = work.jura(), work.jura_cells()
    return work.timed(lambda: _moments(study.fit().predict(cells), study.variables))


def meuse_loo(folder):
    study = work.meuse()
    seconds, result = work.timed(lambda: study.fit().cross_validate("site").predictions)
    return seconds, result.loc[result["variable"] == study.variables[0], ["mean", "sd"]].to_numpy()


def vecchia_loglik(folder):
    study = work.pair(folder)
    return work.timed(lambda: study.fit(mean=0, neighbours=30).loglik / (2 * len(study.table)))


def _default_fit(model, table):
    """Estimate all the parameters of one of the true models."""
    truth, data = work.MODELS[model], cokrige.Observations(table, ["x", "y"])
    unknown = truth.fix(dict.fromkeys(truth.parameters))
    return lambda: cokrige.fit(unknown, data, neighbours=30, progress=False)


def _recovered(fit, model):
    """Return the estimates as shares of the truth, from which none is four standard errors off."""
    known = cokrige.fit(work.MODELS[model], fit.data.subset(np.arange(50)))
    found = fit.parameters
    truth = known.parameters["estimate"][found.index]
    errors = (found["estimate"] - truth) / found["standard_error"]
    if not (fit.converged and (errors.abs() < 4).all()):
        raise RuntimeError(f"The fit has missed the truth.\n{fit}")
    return (found["estimate"] / truth).to_numpy()


def vecchia_fit_10k(folder):
    seconds, fit = work.timed(_default_fit("SHIFTED", work.survey(folder)))
    return seconds, _recovered(fit, "SHIFTED")


def vecchia_fit_100k(folder):
    seconds, fit = work.timed(_default_fit("SHIFTED", work.survey(folder)))
    # The released library does this case too, after us.
    if not (saved := folder / "shifted.json").exists():
        fit.save(saved)
    return seconds, _recovered(fit, "SHIFTED")


def uncensored_fit(folder):
    seconds, fit = work.timed(_default_fit("LCM", work.survey(folder)))
    return seconds, _recovered(fit, "LCM")


million_fit = uncensored_fit


def censored_fit(folder):
    table = work.survey(folder)
    for name in ("a", "b"):
        limit = round(table[name].quantile(0.2), 3)
        table[name] = table[name].astype(object).mask(table[name] < limit, f"<{limit}")
    seconds, fit = work.timed(_default_fit("LCM", table))
    return seconds, _recovered(fit, "LCM")


def _small_fit(table):
    model = cokrige.LCM(list("abcd"), [cokrige.Exponential()])
    data = cokrige.Observations(table, ["x", "y"])
    seconds, fit = work.timed(lambda: cokrige.fit(model, data, starts=1, progress=False))
    return seconds, np.log(fit.model.parameters["structure1.range"])


def uncensored_small(folder):
    return _small_fit(work.survey(folder))


def censored_small(folder):
    table = work.survey(folder)
    limit = round(table["a"].median(), 3)
    return _small_fit(
        table.assign(a=table["a"].astype(object).mask(table["a"] < limit, f"<{limit}"))
    )


def _blocks(folder, count):
    data = cokrige.Observations(work.survey(folder), ["x", "y"])
    fit = cokrige.fit(work.MODELS["SINGLE"], data, neighbours=30)
    seconds, result = work.timed(lambda: fit.cross_validate("block", blocks=count))
    return seconds, result.scores["coverage"].item()


def blocks_25(folder):
    return _blocks(folder, 5)


def blocks_400(folder):
    return _blocks(folder, 20)


def _twelve(folder, complete):
    """Time the completion of a table with gaps. The answer is the mean of one variable."""
    table = work.survey(folder)
    gaps = np.random.default_rng(0).random(table.shape) < [0, 0, *[0.2] * 12]
    data = cokrige.Observations(table.mask(gaps), ["x", "y"])
    fit = cokrige.fit(work.MODELS["TWELVE"], data, neighbours=30)
    seconds, result = work.timed(lambda: complete(fit))
    return seconds, result["a_mean"].mean()


def fill_twelve(folder):
    return _twelve(folder, lambda fit: fit.fill(progress=False))


def predict_twelve(folder):
    return _twelve(folder, lambda fit: fit.predict(fit.data.sites, progress=False))


def fit_and_predict(folder):
    known, held_out = work.halves(folder)

    def run():
        fit = _default_fit("SINGLE", known)()
        return fit.predict(held_out[["x", "y"]], progress=False)

    seconds, prediction = work.timed(run)
    return seconds, work.log_rmse(prediction["a_mean"], held_out)


def million_grid(folder):
    def run():
        fit = cokrige.load(folder / "shifted.json")
        side = round(np.sqrt(10 * len(fit.data)))
        return fit, fit.predict(fit.grid(side), progress=False)

    seconds, (fit, prediction) = work.timed(run)
    # The check is exact cokriging from the 600 sites nearest to one patch of cells.
    centre = fit.data.sites.mean()
    patch = prediction[np.hypot(prediction["x"] - centre, prediction["y"] - centre) < 3]
    near = fit.data.subset(np.argsort(np.linalg.norm(fit.data.sites - centre, axis=1))[:600])
    means = fit.coefficients["estimate"].droplevel("term").to_dict()
    exact = cokrige.fit(fit.model, near, mean=means).predict(patch)
    if ((patch["b_mean"] - exact["b_mean"]) / exact["b_sd"]).std() > 0.25:
        raise RuntimeError("The grid is far from exact cokriging.")
    return seconds, None


def compile_loops():
    """Fill Numba's cache, so that no case pays for compilation."""
    truth = work.MODELS["SHIFTED"]
    data = cokrige.Observations(work.draw(truth, 200), ["x", "y"])
    model = truth.fix({"a->b.shift": None})
    cokrige.fit(model, data, neighbours=10, starts=1).predict([[0, 0]])
    mesh = cokrige.Mesh.regular([-10, -10], [20, 20], 1.0)
    cokrige.fit(dataclasses.replace(model, mesh=mesh), data, starts=1)
