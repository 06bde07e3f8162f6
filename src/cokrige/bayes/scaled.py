"""Wide priors from the data's own scale, for a first look when nothing better is known."""

from typing import Any

import numpy as np
from scipy import stats

from cokrige.core.estimators.scales import measure
from cokrige.core.parameters.domains import Correlation, Positive, Variance
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import Slot, slots
from cokrige.errors import InputError
from cokrige.fitted.fit import Fit
from cokrige.observations.matching import detrend

_LOG_SD = {Role.SILL: 1.5, Role.NUGGET: 1.5, Role.RANGE: 1.0}
_OTHER_LOG_SD = 0.5


def _prior(slot: Slot) -> Any:
    guess = slot.guess
    assert guess is not None
    if np.ndim(guess.start):
        if not isinstance(slot.domain, Variance):
            raise InputError(f"The data's scale suggests no prior for the matrix {slot.name}.")
        return stats.invwishart(len(guess.start) + 2, guess.start)
    if isinstance(slot.domain, Correlation):
        return stats.uniform(-1, 2)
    if isinstance(slot.domain, Positive | Variance):
        return stats.lognorm(_LOG_SD.get(slot.role, _OTHER_LOG_SD), scale=guess.start)
    if slot.role is Role.SHIFT:
        return stats.norm(0, guess.upper / 2)
    # An angle has no natural centre, and an amplitude's is no interaction at all.
    return stats.norm(0 if slot.role is Role.AMPLITUDE else guess.start, 2 * guess.unit)


def scaled_priors(fit: Fit) -> dict[str, Any]:
    """Return a prior for each parameter of a fit's model. They do not depend on its estimates.

    A variance is lognormal about a share of the data's, and a range or an aperture about a length
    between the sites' spacing and their extent. An amplitude and a shift are normal about zero.
    """
    model = fit.model.fix(dict.fromkeys(fit.model.parameters))
    scale = measure(detrend(model, fit.data, fit.mean).stacked, model)
    return {slot.name: _prior(slot) for slot in slots(model, scale)}


def interior_estimates(fit: Fit) -> dict[str, Any]:
    """Return the estimates from which a sampler can start: none that lies on a boundary."""
    status = fit.parameters["status"]
    edges = [str(name) for name in status.index[status == "boundary"]]
    inside, on_edge = [], set()
    for slot in slots(fit.model):
        if any(name == slot.name or name.startswith(f"{slot.name}[") for name in edges):
            on_edge.add(slot.role)
        else:
            inside.append(slot)
    # An amplitude makes sense only with its aperture.
    dropped = Role.AMPLITUDE if Role.APERTURE in on_edge else None
    return {slot.name: slot.value for slot in inside if slot.role is not dropped}
