"""Fill the caches that a new machine lacks, before several processes each try to."""

import importlib
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

import cokrige


def warm_up() -> None:
    """Compile the library's inner loops by using each once, and let matplotlib list the fonts."""
    rows = np.random.default_rng(0).random((20, 4))
    table = pd.DataFrame(rows, columns=["x", "y", "a", "b"])
    data = cokrige.Observations(table, ["x", "y"], ["a", "b"])
    kernels = {"a": cokrige.Matern(), "b": cokrige.Matern()}
    interactions = {("a", "b"): cokrige.Bisquare(aperture=0.06, shift=True)}
    mesh = cokrige.Mesh.regular([0, 0], [1, 1], 0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        importlib.import_module("matplotlib.pyplot")
        # ArviZ writes a stamp when it is first imported, and two writers can collide.
        with suppress(ImportError):
            importlib.import_module("arviz")
        for model, neighbours in [
            (cokrige.Conditional(kernels, interactions, mesh=mesh), None),
            (cokrige.Conditional(kernels, interactions), 5),
            (cokrige.LCM(["a", "b"]), None),
        ]:
            fit = cokrige.fit(
                model,
                data,
                neighbours=neighbours,
                starts=1,
                max_iterations=1,
                standard_errors=False,
                progress=False,
            )
            fit.predict(fit.grid(2), progress=False)
            fit.simulate(fit.grid(2), neighbours=neighbours)
            fit.cross_validate()


if __name__ == "__main__":
    warm_up()
