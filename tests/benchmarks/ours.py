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
    study = work.bivariate()
    return work.timed(lambda: study.fit(mean=0, neighbours=30).loglik / 20_000)


def _vecchia_fit(folder, values):
    data, truth = work.shifted(values), work.SHIFTED.parameters
    model = work.SHIFTED.fix(dict.fromkeys(truth))
    seconds, fit = work.timed(lambda: cokrige.fit(model, data, neighbours=30, progress=False))
    found = fit.parameters.loc[["a->b.shift[1]", "a->b.shift[2]"]]
    errors = (found["estimate"] - [truth[name] for name in found.index]) / found["standard_error"]
    if not (fit.converged and (errors.abs() < 4).all()):
        raise RuntimeError(f"The fit has missed the shift.\n{fit}")
    fit.save(folder / f"{values}.json")
    return seconds, None


def vecchia_fit_10k(folder):
    return _vecchia_fit(folder, 10_000)


def vecchia_fit_100k(folder):
    return _vecchia_fit(folder, 100_000)


def million_grid(folder):
    def run():
        fit = cokrige.load(folder / "100000.json")
        return fit, fit.predict(fit.grid(1000), progress=False)

    seconds, (fit, prediction) = work.timed(run)
    # The check is exact cokriging from the 600 sites nearest to one patch of cells.
    patch = prediction[np.hypot(prediction["x"] - 100, prediction["y"] - 100) < 3]
    near = fit.data.subset(np.argsort(np.linalg.norm(fit.data.sites - 100, axis=1))[:600])
    means = fit.coefficients["estimate"].droplevel("term").to_dict()
    exact = cokrige.fit(fit.model, near, mean=means).predict(patch)
    if ((patch["b_mean"] - exact["b_mean"]) / exact["b_sd"]).std() > 0.25:
        raise RuntimeError("The grid is far from exact cokriging.")
    return seconds, None


def compile_loops(folder):
    """Fill Numba's cache, so that no case pays for compilation."""
    data, model = work.shifted(200), work.SHIFTED.fix({"a->b.shift": None})
    cokrige.fit(model, data, neighbours=10, starts=1).predict([[0, 0]])
    mesh = cokrige.Mesh.regular([-10, -10], [20, 20], 1.0)
    cokrige.fit(dataclasses.replace(model, mesh=mesh), data, starts=1)
    return 0, None
