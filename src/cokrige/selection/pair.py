"""Section 5 of Cressie & Zammit-Mangion (2016) for any two variables, with no mesh.

`study_pair` fits the paper's models. A `PairStudy` then says whether the variables are related,
whether one is shifted against the other, and which should come first.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from cokrige.core.covariance.interactions import Bisquare, Pointwise
from cokrige.core.covariance.kernels import Matern
from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.core.models.matern import BivariateMatern, ParsimoniousMatern
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import slots
from cokrige.errors import InputError, choose
from cokrige.fitted.fit import Fit
from cokrige.fitting import fit_quietly
from cokrige.observations import Observations
from cokrige.observations.times import refuse_time
from cokrige.selection.shifts import chance_peaks
from cokrige.support.arrays import Array
from cokrige.support.limits import MOST_SEARCHES, check_count, check_limit

INTERACTIONS = {
    "None": None,
    "Pointwise": Pointwise(),
    "Bisquare": Bisquare(),
    "Shifted bisquare": Bisquare(shift=True),
}
"""Those of Models 1 to 4. Models 5 to 8 have them again, with the variables in the other order."""

UNSHIFTED = {"Model 4": "Model 3", "Model 8": "Model 7", "Shifted Matérn": "Parsimonious Matérn"}
"""Each shifted model, and what it is without its shift."""

LEVEL = 0.05
"""A shift is found if chance would give as large a gain no more often than this."""

TIE, CLEAR = 4.0, 10.0
"""A lead in AIC below the first is a tie, and one above the second is clear."""

_FEWEST_SIMULATIONS = 39


def pair_models(first: str, second: str, nugget: str, anisotropy: bool) -> dict[str, Model]:
    """Return the eight conditional models and the three Matérn rivals, by their labels."""
    shared: dict[str, Any] = {"nugget": nugget, "anisotropy": anisotropy}
    models: dict[str, Model] = {}
    for edge in ((first, second), (second, first)):
        kernels = dict.fromkeys(edge, Matern())
        for interaction in INTERACTIONS.values():
            label = f"Model {len(models) + 1}"
            if interaction is None:
                models[label] = Conditional(kernels, anisotropy=anisotropy)
            else:
                models[label] = Conditional(kernels, {edge: interaction}, **shared)
    return models | {
        "Parsimonious Matérn": ParsimoniousMatern([first, second], **shared),
        "Shifted Matérn": ParsimoniousMatern([first, second], shift=True, **shared),
        "Full Matérn": BivariateMatern([first, second], **shared),
    }


class ShiftTest(NamedTuple):
    """The best shifted model against the best symmetric one, both chosen by AIC.

    Where there is no shift, a fit can gain from one in two ways. It can move a little way from
    zero, and twice that gain is chi-squared. Or it can jump to a distant shift at which the fields
    match by accident, as unrelated fields do. The p-value is the sum of the two chances.

    Attributes:
        shifted: The label of the one model.
        symmetric: That of the other.
        gain: The gain in log-likelihood over the symmetric model, less 1 for each further
            parameter besides the shift.
        height: The gain over independent variables, likewise, but with an amplitude free too.
        accidents: The heights of the best shifts in simulated surveys of independent variables.
        dimension: The number of coordinates in a shift.
    """

    shifted: str
    symmetric: str
    gain: float
    height: float
    accidents: Array
    dimension: int

    @property
    def near_chance(self) -> float:
        """The chance of gaining as much near zero: the p-value of the usual chi-squared test."""
        return float(stats.chi2.sf(2 * self.gain, self.dimension))

    @property
    def far_chance(self) -> float:
        """The chance of an accidental match as high, counting the real survey as one of them."""
        return float(1 + np.sum(self.accidents >= self.height)) / (1 + len(self.accidents))

    @property
    def p_value(self) -> float:
        """The chance of as large a gain if there is no shift."""
        return min(1.0, self.near_chance + self.far_chance)

    @property
    def verdict(self) -> str:
        """Either "found", or "weak" where AIC prefers a shift that chance may give, or "none"."""
        if self.p_value <= LEVEL:
            return "found"
        return "weak" if self.gain > self.dimension else "none"


@dataclass(frozen=True, eq=False)
class PairStudy:
    """The paper's eleven models for two variables, and what they show.

    Attributes:
        fits: The fits by label, from "Model 1" to "Full Matérn".
        simulations: The number of surveys that the test for a shift simulates.
    """

    fits: Mapping[str, Fit]
    simulations: int

    def lowest(self, labels: Iterable[str]) -> str:
        """Return the label with the lowest AIC. Of labels that tie, the first."""
        return min(labels, key=lambda label: round(self.fits[label].aic, 2))

    @cached_property
    def shift_test(self) -> ShiftTest:
        """Whether a shift gains more than a search over all shifts would gain by chance."""
        shifted = self.lowest(UNSHIFTED)
        symmetric = self.lowest(label for label in self.fits if label not in UNSHIFTED)
        best, independent = self.fits[shifted], self.fits["Model 1"]
        dimension = best.data.space.dimension
        gain = (self.fits[symmetric].aic - best.aic) / 2 + dimension
        height = (independent.aic - best.aic) / 2 + dimension + 1
        parent, child = best.model.variables
        accidents = chance_peaks(independent, parent, child, self.simulations)
        return ShiftTest(shifted, symmetric, gain, height, accidents, dimension)

    @property
    def eligible(self) -> list[str]:
        """The labels of the symmetric models and, if a shift is found, of the shifted ones."""
        found = self.shift_test.verdict == "found"
        return [label for label in self.fits if found or label not in UNSHIFTED]

    @property
    def winner(self) -> str:
        """The eligible model with the lowest AIC."""
        return self.lowest(self.eligible)

    @property
    def dependence_lead(self) -> float:
        """By how much the winner's AIC is below that of independent variables."""
        return self.fits["Model 1"].aic - self.fits[self.winner].aic

    @property
    def best_of_each_order(self) -> tuple[str, str]:
        """The best eligible model of Models 2 to 4, and that of Models 6 to 8."""
        forwards = self.lowest(k for k in self.eligible if k in ("Model 2", "Model 3", "Model 4"))
        backwards = self.lowest(k for k in self.eligible if k in ("Model 6", "Model 7", "Model 8"))
        return forwards, backwards


def _climb_from(other: Fit, model: Model, options: Mapping[str, Any]) -> Fit:
    """Fit a model from the estimates of its twin, with any shift of its own starting at zero."""
    theirs = other.model.parameters
    start = {}
    for slot in slots(model):
        if slot.role is Role.SHIFT:
            start[slot.name] = [0.0] * other.data.space.dimension
        elif slot.name in theirs:
            start[slot.name] = theirs[slot.name]
    return fit_quietly(model, other.data, **{**options, "start": start, "starts": 1})


def study_pair(
    data: Observations,
    *,
    nugget: str = "diagonal",
    anisotropy: bool = False,
    starts: int = 2,
    simulations: int = 59,
) -> PairStudy:
    """Fit the paper's models to two variables, by maximum likelihood. Warnings go to `Fit.remarks`.

    Args:
        data: Observations of two variables. The first is the parent in Models 1 to 4.
        nugget: `"diagonal"`, or `"full"` for nuggets that are correlated within a sample.
        anisotropy: Whether every model's ranges may differ by direction.
        starts: As for `cokrige.fit`.
        simulations: The number of surveys that the test for a shift simulates.
    """
    refuse_time(data, "The study of a pair", "Study one time's values, or the stations' means.")
    if data.counts:
        raise InputError(
            "The study of a pair cannot take counts, since its test simulates Gaussian surveys. "
            "Fit its models with `fit`, and set them side by side with `compare`."
        )
    if len(data.variables) != 2:
        raise InputError(f"Name two variables to study as a pair, not {len(data.variables)}.")
    simulations = check_count("simulations", simulations, _FEWEST_SIMULATIONS)
    check_limit(simulations, MOST_SEARCHES, "simulations")
    first, second = data.variables
    models = pair_models(first, second, choose("nugget", nugget, ["diagonal", "full"]), anisotropy)
    options = {"starts": starts, "progress": False}
    fits = {label: fit_quietly(model, data, **options) for label, model in models.items()}

    # A model must not lose to its twin only because its search stopped on a lower summit.
    for shifted, plain in UNSHIFTED.items():
        loser, other = sorted((shifted, plain), key=lambda label: fits[label].loglik)
        again = _climb_from(fits[other], models[loser], options)
        if again.loglik > fits[loser].loglik + 0.01:
            fits[loser] = again
    return PairStudy(fits, simulations)
