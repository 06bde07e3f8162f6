"""The short list: the plainest model, and the changes to it that are worth a try."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cokrige.core.covariance.anisotropy import Anisotropy
from cokrige.core.covariance.interactions import Pointwise
from cokrige.core.covariance.kernels import Exponential, IsotropicKernel, Matern, Spherical
from cokrige.core.models.base import Model
from cokrige.core.models.conditional import Conditional
from cokrige.core.models.lcm import LCM
from cokrige.core.models.matern import ParsimoniousMatern
from cokrige.observations import Observations
from cokrige.selection.sampling import MOST_VARIABLES

# No smoothness is left free: in a small survey it can run so high that the map overshoots.
ONE_STRUCTURE: dict[str, list[IsotropicKernel]] = {
    "exponential": [Exponential()],
    "spherical": [Spherical()],
    "Matérn 1": [Matern(smoothness=1.0)],
    "Matérn 3/2": [Matern(smoothness=1.5)],
    "Matérn 5/2": [Matern(smoothness=2.5)],
}
TWO_STRUCTURES: dict[str, list[IsotropicKernel]] = {
    "two exponentials": [Exponential(), Exponential()],
    "Matérn 3/2 + exponential": [Matern(smoothness=1.5), Exponential()],
}
SEPARATE, CONDITIONAL, SHIFTED = "separate exponentials", "conditional", "shifted Matérn 1"

_MOST_FOR_TWO_STRUCTURES = 8
_MOST_FOR_FAMILIES = 4
_SAMPLES_PER_VARIABLE = 3


@dataclass(frozen=True)
class Candidate:
    """A model and a mean, in terms that suit any part of the data.

    Attributes:
        family: The name of the covariance model.
        anisotropy: Whether ranges differ by direction.
        covariates: The covariates on which every mean depends.
        trend: Whether every mean is also linear in the coordinates.
        dip: Whether the axes of the anisotropy may tilt, in a volume.
    """

    family: str = "exponential"
    anisotropy: bool = False
    covariates: tuple[str, ...] = ()
    trend: bool = False
    dip: bool = False

    @property
    def covariance_name(self) -> str:
        """The covariance model in a few words."""
        if self.dip:
            return f"{self.family}, anisotropic with a dip"
        return f"{self.family}, anisotropic" if self.anisotropy else self.family

    @property
    def mean_name(self) -> str:
        """The mean in a few words."""
        terms = [*self.covariates, "linear trend"] if self.trend else self.covariates
        return " + ".join(terms) or "constant"

    def mean(self, data: Observations) -> list[str]:
        """Return the columns on which the means depend."""
        trend = _varying_coordinates(data) if self.trend else []
        return list(dict.fromkeys([*self.covariates, *trend]))

    def model(self, data: Observations) -> Model:
        """Return the covariance model, with its parameters left to be estimated."""
        names = data.variables
        anisotropy = Anisotropy(dip=None, roll=None) if self.dip else self.anisotropy
        own = {name: Exponential() for name in names}
        if self.family == SEPARATE:
            return Conditional(own, anisotropy=anisotropy)
        nugget = "full" if _share_samples(data) else "diagonal"
        if self.family == CONDITIONAL:
            # Each variable depends on those that were measured more often.
            order = sorted(names, key=lambda name: -data.frame[name].count())
            edges = {edge: Pointwise() for edge in combinations(order, 2)}
            return Conditional(own, edges, nugget=nugget, anisotropy=anisotropy)
        if self.family == SHIFTED:
            # With an exponential, the likelihood has a kink wherever a shift joins two sites.
            return ParsimoniousMatern(
                names, smoothness=1.0, shift=True, nugget=nugget, anisotropy=anisotropy
            )
        kernels = (ONE_STRUCTURE | TWO_STRUCTURES)[self.family]
        return LCM(names, kernels, nugget=nugget, anisotropy=anisotropy)


def _varying_coordinates(data: Observations) -> list[str]:
    return [name for name in data.coords if data.frame[name].nunique() > 1]


def _share_samples(data: Observations) -> bool:
    """Whether some sample has two variables, without which nuggets cannot be correlated."""
    return len(data.variables) == 1 or bool((np.isfinite(data.values).sum(axis=1) > 1).any())


def plainest(data: Observations) -> Candidate:
    """Return the model that any other has to beat."""
    count = len(data.variables)
    # Trials are not shrunk, so with few samples their matrices can fit them perfectly.
    enough_samples = len(data.frame) >= _SAMPLES_PER_VARIABLE * min(count, MOST_VARIABLES)
    # There are two symmetric matrices, a mean for each variable, and a range.
    enough_values = len(data) > count * (count + 1) + count + 1
    return Candidate() if count == 1 or (enough_samples and enough_values) else Candidate(SEPARATE)


def other_means(best: Candidate, data: Observations) -> dict[str, Candidate]:
    """Return the candidates whose mean has more terms, by what they add."""
    unused = tuple(name for name in data.covariates if name not in best.covariates)
    changes = {
        f"covariate {name}": replace(best, covariates=(*best.covariates, name)) for name in unused
    }
    if len(unused) > 1 and not best.covariates:
        changes["all covariates"] = replace(best, covariates=unused)
    if not best.trend:
        changes["trend"] = replace(best, trend=True)
    return changes


def other_directions(best: Candidate, data: Observations) -> dict[str, Candidate]:
    """Return the same model with anisotropy, where the space allows it."""
    if best.anisotropy or data.lonlat or len(data.coords) == 1:
        return {}
    return {"anisotropy": replace(best, anisotropy=True)}


def other_dips(best: Candidate, data: Observations) -> dict[str, Candidate]:
    """Return the same model with a tilted anisotropy, if the sites fill a volume.

    Steep beds gain little from level axes, so this is tried even where those were declined.
    """
    if best.dip or len(_varying_coordinates(data)) < 3:
        return {}
    return {"dip": replace(best, anisotropy=True, dip=True)}


def other_families(best: Candidate, data: Observations) -> dict[str, Candidate]:
    """Return the candidates with another kernel, a second structure, or other links."""
    count, families = len(data.variables), []
    if best.family == "exponential":
        families += ["spherical", "Matérn 1"]
        if count <= _MOST_FOR_TWO_STRUCTURES:
            families += TWO_STRUCTURES
        if 1 < count <= _MOST_FOR_FAMILIES:
            families += [SEPARATE, SHIFTED]
            # Where every sample is complete, its map is all but that of separate fields.
            families += [CONDITIONAL] if np.isnan(data.values).any() else []
    # Smoother kernels overshoot more, so they must beat one that is smooth already.
    elif best.family in ("Matérn 1", "Matérn 3/2 + exponential"):
        families += ["Matérn 3/2", "Matérn 5/2"]
    return {family: replace(best, family=family) for family in families}
