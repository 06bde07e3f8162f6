"""The test of Heaton et al. (2019): land-surface temperatures under clouds.

The automatic choice stands beside an exponential with anisotropy and a trend. Both are scored on
the test, and in rehearsals that hide training values under the same clouds, moved elsewhere in the
image. It writes _build/satellite.csv.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

import cokrige
from cokrige.errors import silenced
from cokrige.fitted.scores import scores

COORDS, IMAGE = ["Lon", "Lat"], (300, 500)
MOVES = {
    "flipped": np.flipud,
    "turned": np.flip,
    "moved south": lambda clouds: np.roll(clouds, 130, axis=0),
    "moved aslant": lambda clouds: np.roll(clouds, (200, 250), axis=(0, 1)),
}


def observations(cells, **options):
    """The degrees count as a plane, on which ranges may differ by direction."""
    return cokrige.Observations(cells, COORDS, "MaskTemp", lonlat=False, **options)


def score(fit, asked):
    found = fit.predict(asked[COORDS], progress=False)
    means, sds = found[["MaskTemp_mean", "MaskTemp_sd"]].to_numpy().T
    return scores(asked["TrueTemp"].to_numpy(float), means, sds)


def rehearse(fit, cells, move):
    """Predict the training values under moved clouds, with the covariance that was fitted."""
    cloudy = cells["MaskTemp"].isna().to_numpy()
    hidden = move(cloudy.reshape(IMAGE)).ravel() & ~cloudy
    rest = observations(cells[~hidden], covariates=fit.data.covariates)
    return score(cokrige.fit(fit.model, rest, progress=False), cells[hidden])


def main():
    path = cokrige.datasets.external_file("AllSatelliteTemps.RData")
    if path is None:
        sys.exit("The satellite data could not be downloaded.")
    cells = rdata.read_rda(path)["all.sat.temps"].rename(columns=str)
    asked = cells[cells["MaskTemp"].isna() & cells["TrueTemp"].notna()]

    began = time.perf_counter()
    fits = {"automatic": cokrige.select(observations(cells), sites=asked[COORDS], progress=False)}
    print(f"The choice took {time.perf_counter() - began:.0f} s.")
    plain = cokrige.LCM(["MaskTemp"], [cokrige.Exponential()], anisotropy=True)
    with_trend = observations(cells, covariates=COORDS)
    fits["exponential"] = cokrige.fit(plain, with_trend, method="reml", starts=1, progress=False)

    rows = {}
    for name, fit in fits.items():
        rows[name, "test"] = score(fit, asked)
        for label, move in MOVES.items():
            rows[name, label] = rehearse(fit, cells, move)
    table = pd.DataFrame(rows).T.rename_axis(["model", "clouds"])
    Path("_build").mkdir(exist_ok=True)
    table.to_csv("_build/satellite.csv", float_format="%.4g")
    print(table.round(3))


if __name__ == "__main__":
    with silenced():
        main()
