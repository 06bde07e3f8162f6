"""What neighbours cost a fit and its cross-validation, on the designs of `surveys.py`.

    python tests/benchmarks/survey_estimates.py [VALUES] [NEIGHBOURS] [NAME ...]

One draw says little about an estimator, so these are expectations under the true model, in closed
form. Three parameters are estimated: a factor on all sills, one on all ranges, and one on the
nugget. Let C be the covariance matrix, Q the inverse that the neighbours give it, and a subscript
a derivative. The expected curvature of the approximate log-likelihood is H = -½ tr(Q_i C_j), and
its gradient has the covariance J = ½ tr(Q_i C Q_j C). For large samples the estimates then have
the covariance H⁻¹JH⁻¹, of which the stated standard errors see only H⁻¹.
"""

import runpy
import sys
from pathlib import Path

import numpy as np

from cokrige.engines.dense import Dense
from cokrige.engines.vecchia.likelihood import Vecchia
from cokrige.models.matching import detrend
from cokrige.observations import Observations

SURVEYS = runpy.run_path(str(Path(__file__).with_name("surveys.py")))
STEP = 1e-4


def stretched(model, word):
    """Return the model with the parameters of one kind made a little larger."""
    chosen = {name: value for name, value in model.parameters.items() if word in name}
    return model.fix({name: np.multiply(value, 1 + STEP) for name, value in chosen.items()})


def precision(engine, covariance):
    """Return Q, and the log-determinant of its inverse."""
    factor = engine.factorise(covariance)
    whitener = factor.whiten(np.eye(len(engine.stacked.values)))
    return whitener.T @ whitener, factor.logdet


def spreads(engine, covariances, matrices):
    """Return the estimates' true and stated standard errors, and the log-determinant."""
    (inverse, logdet), *moved = (precision(engine, each) for each in covariances)
    slopes = [(each - inverse) / STEP for each, _ in moved]
    changes = [(each - matrices[0]) / STEP for each in matrices[1:]]
    stated = np.linalg.inv([[-np.vdot(q, c) / 2 for c in changes] for q in slopes])
    true = stated
    if not isinstance(engine, Dense):
        products = [each @ matrices[0] for each in slopes]
        true = stated @ [[np.sum(a * b.T) / 2 for a in products] for b in products] @ stated.T
    return np.sqrt(np.diag(true)), np.sqrt(np.diag(stated)), logdet


def costs(case, neighbours=30):
    """Return what the neighbours cost.

    Returns:
        The expected shortfall of the log-likelihood for each 1,000 values; the greatest ratio of
        an estimate's spread to the exact estimate's; and the least ratio of a stated standard
        error to the true spread.
    """
    model = case["model"]
    stacked = detrend(model, Observations(case["table"], **case["options"]), 0).stacked
    words = ["sill", "range"] + ["nugget"] * bool(np.any(model.nugget.matrix))
    models = [model, *(stretched(model, word) for word in words)]
    covariances = [each.covariance_in(stacked.space) for each in models]
    matrices = [each.between(stacked.points, stacked.points) for each in covariances]
    best, _, exact_logdet = spreads(Dense(stacked), covariances, matrices)
    engine = Vecchia.arrange(stacked, covariances[0], neighbours)
    true, stated, logdet = spreads(engine, covariances, matrices)
    shortfall = 1000 * (logdet - exact_logdet) / 2 / len(stacked.values)
    return shortfall, (true / best).max(), (stated / true).min()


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
    print(f"{'':16} {'fit':29} {'by site':19} by block")
    headings = ["shortfall", "spread", "stated", "RMSE", "sd", "RMSE", "sd"]
    print(f"{'':16}", *(f"{heading:9}" for heading in headings))
    for chosen in sys.argv[3:] or SURVEYS["SURVEYS"]:
        drawn = SURVEYS["simulate"](chosen, size)
        held_out = [cross_validation(drawn, by, count) for by in ("site", "block")]
        figures = (*costs(drawn, count), *held_out[0], *held_out[1])
        print(f"{chosen:16}", *(f"{figure:<9.3f}" for figure in figures), flush=True)
