"""The league's tasks: public real data, and which of their values are held out.

They were fixed before `select` was written. To keep that worth something, add a task rather than
change one. Those marked `reserve` were not scored until its rules were settled.
"""

import io
import subprocess
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import cokrige
from cokrige import datasets

FOLDS = 3


@dataclass(frozen=True)
class Task:
    """A table, and for each round a mask of the cells that are hidden, by row and variable.

    A row with every variable hidden is a new site, to be mapped. Any other hidden cell is a gap.
    """

    table: pd.DataFrame
    variables: list
    rounds: list
    log: bool = False
    covariates: tuple = ()
    lonlat: bool = False
    reserve: bool = False

    @property
    def kind(self):
        return "map" if self.rounds[0].all(axis=1).any() else "gaps"

    def observations(self, hidden):
        known = self.table.assign(**self.table[self.variables].mask(hidden))
        logged = self.variables if self.log else ()
        options = {"covariates": self.covariates, "log": logged, "lonlat": self.lonlat}
        return cokrige.Observations(known, ["x", "y"], self.variables, **options)

    @property
    def truth(self):
        """The values on the scale that both sides model, and are scored on."""
        values = self.table[self.variables].to_numpy(float)
        return np.log(values) if self.log else values


@cache
def from_r(package_data, name):
    """Read a table that comes with R's gstat."""
    script = (
        f"suppressMessages(library(sp)); data({package_data}, package = 'gstat');"
        f"write.csv(as.data.frame({name}), row.names = FALSE)"
    )
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    names = {"X": "x", "Y": "y", "XCOORD": "x", "YCOORD": "y"}
    return pd.read_csv(io.StringIO(done.stdout)).rename(columns=names)


def bundled(name):
    return datasets.table(name).rename(columns={"lon": "x", "lat": "y"})


def waynick(field):
    table = pd.read_csv(datasets.external_file("waynick.soil.txt"), sep="\t")
    return table[table["field"] == field]


def at_random(table):
    """Deal the rows into folds."""
    fold = np.random.default_rng(0).permutation(len(table)) % FOLDS
    return [fold == number for number in range(FOLDS)]


def in_blocks(table):
    """Deal the blocks of a 6 × 6 grid into folds."""
    column, row = (pd.cut(table[name], 6, labels=False).to_numpy() for name in "xy")
    fold = (np.random.default_rng(0).permutation(36) % FOLDS)[6 * row + column]
    return [fold == number for number in range(FOLDS)]


def as_published(table):
    return [(table["set"] == "validation").to_numpy()]


def task(table, variables, split, *, gaps=False, **options):
    """Hide whole rows, or with `gaps` only their first variable."""
    table = table.dropna(subset=variables).drop_duplicates(["x", "y"]).reset_index(drop=True)
    columns = np.arange(len(variables)) < (1 if gaps else len(variables))
    return Task(table, variables, [np.outer(rows, columns) for rows in split(table)], **options)


def published(known, asked):
    return pd.concat([known.assign(set="prediction"), asked.assign(set="validation")])


def scattered_gaps(table, variables, **options):
    """Hide one cell in each of half the rows."""
    rounds = []
    for seed in range(FOLDS):
        column = np.random.default_rng(seed).permutation(len(table)) % (2 * len(variables))
        rounds.append(column[:, None] == np.arange(len(variables)))
    return Task(table, variables, rounds, **options)


def walker_map():
    cells = bundled("walker").sample(2000, random_state=0)
    return task(published(from_r("walker", "walker"), cells), ["V"], as_published)


def walker_gaps():
    """U was measured only where V is high. The exhaustive data give it at the other samples."""
    samples = from_r("walker", "walker")
    samples = samples.assign(set=np.where(samples["U"].isna(), "validation", "prediction"))
    table = samples[["x", "y", "set"]].merge(bundled("walker"))
    return task(table, ["U", "V"], as_published, gaps=True)


def pcb():
    table = from_r("pcb", "pcb")
    table = table.assign(survey="year " + table["year"].astype(str))
    return task(table, ["PCB138"], at_random, log=True, covariates=("depth", "survey"))


def meuse_zinc():
    table = bundled("meuse")
    table = table.assign(flooding="class " + table["ffreq"].astype(str))
    return task(table, ["zinc"], at_random, log=True, covariates=("dist", "flooding"))


def sic(package_data, known, asked, variable, **options):
    table = published(from_r(package_data, known), from_r(package_data, asked))
    return task(table, [variable], as_published, **options)


METALS = ["cadmium", "copper", "lead", "zinc"]
WEATHER, COLORADO, SOIL = ["temperature", "pressure"], ["tmin", "tmax"], ["nitro", "carbon"]

TASKS = {
    "meuse_zinc": meuse_zinc,
    "meuse_metals": lambda: task(bundled("meuse"), METALS[:3], at_random, log=True, reserve=True),
    "meuse_heights": lambda: task(from_r("meuse.alt", "meuse.alt"), ["alt"], in_blocks),
    "jura_metals": lambda: task(bundled("jura"), ["Co", "Cr", "Ni"], as_published),
    "walker": walker_map,
    "walker_holes": lambda: task(
        bundled("walker").sample(900, random_state=1), ["V"], in_blocks, reserve=True
    ),
    "weather": lambda: task(bundled("weather"), WEATHER, at_random, lonlat=True),
    "colorado": lambda: task(bundled("colorado_1997"), COLORADO, in_blocks, lonlat=True),
    "soil_moisture": lambda: task(bundled("soil"), ["moisture"], at_random, reserve=True),
    "waynick_davis": lambda: task(waynick("Davis"), SOIL, at_random),
    "sic97": lambda: sic("sic97", "sic_obs", "sic_full", "rainfall"),
    "sic2004": lambda: sic("sic2004", "sic.val", "sic.test", "dayx", reserve=True),
    "coalash": lambda: task(from_r("coalash", "coalash"), ["coalash"], at_random),
    "pcb": pcb,
    "jura_cadmium": lambda: task(
        bundled("jura"),
        ["Cd", "Ni", "Zn"],
        as_published,
        gaps=True,
        log=True,
        covariates=("Landuse", "Rock"),
    ),
    "jura_copper": lambda: task(
        bundled("jura"), ["Cu", "Pb", "Zn"], as_published, gaps=True, log=True, reserve=True
    ),
    "meuse_gaps": lambda: scattered_gaps(bundled("meuse"), METALS, log=True),
    "walker_gaps": walker_gaps,
    "weather_gaps": lambda: task(
        bundled("weather"), WEATHER, at_random, gaps=True, lonlat=True, reserve=True
    ),
    "colorado_gaps": lambda: task(
        bundled("colorado_1997"), COLORADO, in_blocks, gaps=True, lonlat=True
    ),
    "soil_gaps": lambda: task(bundled("soil"), ["NO3.N", "Total.N", "DOC"], at_random, gaps=True),
    "oxford_gaps": lambda: task(
        from_r("oxford", "oxford"), ["CEC1", "OM1", "PCLAY1"], at_random, gaps=True
    ),
    "waynick_oakley": lambda: task(waynick("Oakley"), SOIL, at_random, gaps=True, reserve=True),
}
