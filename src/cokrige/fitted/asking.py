"""From the places that a user names to the question that they ask."""

from numpy.typing import ArrayLike

from cokrige.errors import InputError, choose
from cokrige.fitted import averages, filling
from cokrige.fitted.predictor import Predictor
from cokrige.fitted.questions import AtSites, Question, Request
from cokrige.fitted.sites import Sites, is_polygons, read_targets
from cokrige.observations import Names, as_names
from cokrige.observations.samples import Files


def ask(
    predictor: Predictor,
    sites: Sites,
    request: Request,
    *,
    given: Names,
    covariates_from: Files,
    block: ArrayLike | None,
) -> Question:
    """Read the places of `Fit.predict`, with every warning about them."""
    names, variables = request.predictand.variables, predictor.data.variables
    known = list(dict.fromkeys(choose("given variable", n, variables) for n in as_names(given)))
    polygons = is_polygons(sites)
    if known and (polygons or block is not None):
        raise InputError("`given` is for the samples themselves, not for averages.")
    if polygons and block is not None:
        raise InputError("Polygons are averaged over as they are, so leave `block` out.")
    if polygons:
        return averages.over_polygons(predictor, sites, request, covariates_from)

    targets = read_targets(sites, predictor.detrended, [*names, *known], covariates_from)
    if known:
        return filling.with_given(predictor, targets, request, known)
    predictor.trend.check_classes(targets.covariates, names)
    if block is not None:
        return averages.over_blocks(predictor, targets, block, request, covariates_from)
    return AtSites(request, targets)
