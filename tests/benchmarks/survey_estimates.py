"""What neighbours cost a fit and its cross-validation, on the designs of `surveys.py`.

    python tests/benchmarks/survey_estimates.py [VALUES] [NEIGHBOURS] [NAME ...]

One draw says little about an estimator, so these are expectations under the true model, in closed
form. Three parameters are estimated: a factor on all sills, one on all ranges, and one on the
nugget. Let C be the covariance matrix, Q the inverse that the neighbours give it, and a subscript
a derivative. The expected curvature of the approximate log-likelihood is H = -½ tr(Q_i C_j), and
its gradient has the covariance J = ½ tr(Q_i C Q_j C). For large samples the estimates then have
the covariance H⁻¹JH⁻¹. The library finds that from a few draws, and "stated" compares the two.
"Curvature" is what H⁻¹ alone would claim.

The coefficients of an unknown trend are compared with the exact ones on one draw.
"""

import runpy
import sys
from pathlib import Path

import numpy as np

from cokrige.core.engines.dense import Dense
from cokrige.large.engine import Vecchia
from cokrige.large.neighbours.sandwich import STEP, score_moments
from cokrige.observations import Observations
from cokrige.observations.matching import detrend

SURVEYS = runpy.run_path(str(Path(__file__).with_name("surveys.py")))


def stretched(model, word):
    """Return the model with the parameters of one kind made a little larger."""
    chosen = {name: value for name, value in model.parameters.items() if word in name}
    return model.fix({name: np.multiply(value, 1 + STEP) for name, value in chosen.items()})


def worst(ratios):
    return ratios[np.abs(ratios - 1).argmax()]


def precision(engine, covariance):
    whitener = engine.factorise(covariance).whiten(np.eye(len(engine.stacked.values)))
    return whitener.T @ whitener


def spreads(engine, covariances, matrices):
    """Return the estimates' true standard errors, and those that the curvature gives."""
    inverse, *moved = (precision(engine, each) for each in covariances)
    slopes = [(each - inverse) / STEP for each in moved]
    changes = [(each - matrices[0]) / STEP for each in matrices[1:]]
    naive = np.linalg.inv([[-np.vdot(q, c) / 2 for c in changes] for q in slopes])
    true = naive
    if not isinstance(engine, Dense):
        products = [each @ matrices[0] for each in slopes]
        true = naive @ [[np.sum(a * b.T) / 2 for a in products] for b in products] @ naive.T
    return np.sqrt(np.diag(true)), np.sqrt(np.diag(naive))


def costs(case, neighbours=30):
    """Return what the neighbours cost the covariance's parameters.

    Returns:
        The greatest ratio of an estimate's spread to the exact estimate's. Then the worst ratio of
        a standard error to the true spread: from the curvature alone, and from the library's draws.
    """
    model = case["model"]
    stacked = detrend(model, Observations(case["table"], **case["options"]), 0).stacked
    words = ["sill", "range"] + ["nugget"] * bool(np.any(model.nugget.matrix))
    models = [model, *(stretched(model, word) for word in words)]
    covariances = [each.covariance_in(stacked.space) for each in models]
    matrices = [each.between(stacked.points, stacked.points) for each in covariances]
    best, _ = spreads(Dense(stacked), covariances, matrices)
    engine = Vecchia.arrange(stacked, covariances[0], neighbours)
    true, naive = spreads(engine, covariances, matrices)

    curvature, variance = score_moments(engine, covariances[0], covariances[1:])
    inverse = np.linalg.inv(curvature)
    stated = np.sqrt(np.diag(inverse @ variance @ inverse))
    return (true / best).max(), worst(naive / true), worst(stated / true)


def coefficients(case, neighbours=30):
    """Return the largest gap from an exact coefficient in standard errors, and the worst ratio."""
    fits = (SURVEYS["fitted"](case, "trend", neighbours=each) for each in (neighbours, None))
    found, exact = (fit.coefficients for fit in fits)
    gaps = (found["estimate"] - exact["estimate"]) / exact["standard_error"]
    return gaps.abs().max(), worst((found["standard_error"] / exact["standard_error"]).to_numpy())


def cross_validation(case, by, neighbours=30):
    """Return the held-out predictions' RMSE and stated sd, as ratios to the exact ones."""
    fits = (SURVEYS["fitted"](case, "trend", neighbours=each) for each in (neighbours, None))
    found, exact = (fit.cross_validate(by, blocks=3).predictions for fit in fits)
    # A prediction of a noisy value has the nugget in its error, as its score does.
    variance = (exact["sd"] ** 2).mean()
    rmse = np.sqrt(1 + ((found["mean"] - exact["mean"]) ** 2).mean() / variance)
    return rmse, np.sqrt((found["sd"] ** 2).mean() / variance)


if __name__ == "__main__":
    size = int(sys.argv[1]) if sys.argv[1:] else 2100
    count = int(sys.argv[2]) if sys.argv[2:] else 30
    print(f"{'':16} {'parameters':29} {'coefficients':19} {'by site':19} by block")
    headings = ["spread", "curvature", "stated", "gap", "stated", "RMSE", "sd", "RMSE", "sd"]
    print(f"{'':16}", *(f"{heading:9}" for heading in headings))
    for chosen in sys.argv[3:] or SURVEYS["SURVEYS"]:
        drawn = SURVEYS["simulate"](chosen, size)
        figures = [*costs(drawn, count), *coefficients(drawn, count)]
        for by in ("site", "block"):
            figures += cross_validation(drawn, by, count)
        print(f"{chosen:16}", *(f"{figure:<9.3f}" for figure in figures), flush=True)
