"""How often a fit misses the best shift, and how often `your_pair` finds a shift that is not there.

Run it with `misses` or `false_shifts` for one of the two. Each takes a few minutes.
"""

import sys
import warnings

import numpy as np

import cokrige
from cokrige import Bisquare, Conditional, Matern, Observations, ParsimoniousMatern
from cokrige.selection.pair import study_pair

SITES = 130
QUIET = {"standard_errors": False, "progress": False}


def survey(seed, shifted=True, strength=None):
    """Return a true model and data from it: conditional for an even seed, and Matérn for an odd."""
    rng = np.random.default_rng(seed)
    bearing = rng.uniform(0, 2 * np.pi)
    shift = rng.uniform(0.1, 0.3) * np.array([np.cos(bearing), np.sin(bearing)])
    shift = shift if shifted else False
    parents_range, childs_range, aperture = rng.uniform(0.05, 0.15, 3)
    if strength is None:
        strength = rng.choice([-1, 1]) * rng.uniform(0.6, 0.9)
    if seed % 2:
        truth = ParsimoniousMatern(["a", "b"], 1, parents_range, 1, strength, shift, nugget=0.1)
    else:
        kernels = {"a": Matern(1, parents_range, 1), "b": Matern(1 - strength**2, childs_range, 1)}
        hump = Bisquare(strength * 3 / np.pi / aperture**2, aperture, shift)
        truth = Conditional(kernels, {("a", "b"): hump}, nugget=0.1)
    table = cokrige.simulate(truth, rng.random((SITES, 2)), seed=seed)
    return truth, Observations(table, ["x", "y"], ["a", "b"])


def best_known(truth, model, data):
    """Climb from the true parameters, and from four random shifts, none of them the scan's."""
    names = [name for name in truth.parameters if "shift" in name]
    shifts = np.random.default_rng(0).uniform(-0.4, 0.4, (4, 2))
    starts = [truth.parameters, *(dict(zip(names, each, strict=True)) for each in shifts)]
    return max(cokrige.fit(model, data, start=each, starts=1, **QUIET).loglik for each in starts)


def misses(count=25):
    """A miss is a fit that ends over 0.5 below the highest of all the climbs on its survey."""
    missed = {4: 0, 1: 0}
    for seed in range(count):
        truth, data = survey(seed)
        model = truth.fix(dict.fromkeys(truth.parameters))
        fits = {starts: cokrige.fit(model, data, starts=starts, **QUIET) for starts in missed}
        top = max(best_known(truth, model, data), *(fit.loglik for fit in fits.values()))
        for starts, fit in fits.items():
            missed[starts] += fit.loglik < top - 0.5
        gaps = ", ".join(f"{top - fit.loglik:.2f}" for fit in fits.values())
        print(f"Survey {seed}: {gaps} below {top:.2f}", flush=True)
    print(f"Misses in {count}: {missed[4]} by default, and {missed[1]} with one start")
    return missed[4] <= count / 25


def false_shifts(count=10):
    """Study symmetric surveys, whose variables are unrelated or have a correlation of up to 0.8."""
    verdicts, textbook = [], 0
    for seed in range(count):
        strength = 0.2 * (seed % 5)
        test = study_pair(survey(100 + seed, False, strength)[1]).shift_test
        verdicts.append(test.verdict)
        textbook += test.near_chance <= 0.05
        chances = f"{test.near_chance:.3f} near + {test.far_chance:.3f} far"
        print(f"Strength {strength:.1f}: {test.verdict}, with p = {chances}", flush=True)
    found, weak = verdicts.count("found"), verdicts.count("weak")
    print(f"Shifts in {count}: {found} found, {textbook} by chi-squared, {found + weak} by AIC")
    return found <= count / 10


if __name__ == "__main__":
    warnings.simplefilter("ignore", cokrige.CokrigeWarning)
    parts = {"misses": misses, "false_shifts": false_shifts}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(met) else "A target was missed.")
