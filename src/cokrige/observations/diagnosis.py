"""What a survey's design keeps a fit from learning. Each remark names the cause and the way out."""

from itertools import combinations

import numpy as np

from cokrige.core.models.base import Model
from cokrige.core.models.nuggets import DiagonalNugget, SharedNugget
from cokrige.core.parameters.roles import Role
from cokrige.core.parameters.tree import Slot, slots
from cokrige.errors import InputError, listing
from cokrige.observations import Observations
from cokrige.observations.repeats import group_rows
from cokrige.observations.transforms import NormalScores
from cokrige.observations.trend import Trend
from cokrige.tables import name_rows

_EXACT = 1e-6
_ROUNDED = 0.1
_HEAP = 0.2
_FEWEST_MEASURED = 3
_FEWEST_IN_A_HEAP = 10


def dependence(data: Observations) -> str | None:
    """Describe variables of which one is fixed by the others, and refuse an exact constant sum."""
    # One variable that is seldom measured must not hide the rows that have all the others.
    counts = data.frame[list(data.variables)].mask(data.censoring != 0).count()
    for least in sorted(set(counts)):
        names = [name for name in data.variables if counts[name] >= least]
        values = data.frame[list(data.variables)].mask(data.censoring != 0)[names].dropna()
        if len(names) < 2 or len(values) < len(names) + 8 or not (values.std() > 0).all():
            continue
        eigenvalues, vectors = np.linalg.eigh(values.corr())
        loadings = np.abs(vectors[:, 0])
        members = [n for n, own in zip(names, loadings, strict=True) if own > 0.02 * loadings.max()]
        total = values[members].sum(axis=1)
        unevenness = total.std() / values[members].std().min()
        if unevenness < _ROUNDED:
            return _constant_sum(data, members, float(total.mean()), unevenness < _EXACT)
        if eigenvalues[0] < _EXACT**2 and all(data.transforms[name].plain for name in members):
            return (
                f"Of {listing(map(repr, members))}, one is an exact linear function of the rest, "
                "so it adds nothing and the likelihood has no true maximum. Leave one out."
            )
    return None


def _constant_sum(data: Observations, names: list[str], total: float, exact: bool) -> str:
    message = (
        f"{listing(map(repr, names))} add up to {'' if exact else 'about '}{total:.4g} in every "
        "sample, so each is fixed by the others. Leave one out and find it by subtraction, or "
        "model the logs of their ratios."
    )
    if exact and not any(data.transforms[name].label for name in names):
        raise InputError(f"{message} Together they have no likelihood.")
    return message


def check_measured(data: Observations) -> None:
    """Refuse a censored variable that has too few measured values to tell how much it varies."""
    for name, values, sides in zip(data.variables, data.values.T, data.censoring.T, strict=True):
        measured = np.isfinite(values) & (sides == 0)
        if not sides.any() or (count := int(measured.sum())) >= _FEWEST_MEASURED:
            continue
        floored = np.isfinite(data.transforms[name].floor)
        raise InputError(
            f"Only {'one value' if count == 1 else f'{count} values'} of {name!r} "
            f"{'is' if count == 1 else 'are'} {'above the floor' if floored else 'measured'}, on "
            f"{name_rows(data.frame, measured)}, and the rest are censored. It takes at least "
            f"{_FEWEST_MEASURED} to estimate how much it varies. Leave it out or, in Python, give "
            "every parameter of its model."
        )


def censored_classes(data: Observations, trend: Trend) -> list[str]:
    """Remark on each class in which a variable is always censored on one side."""
    remarks = []
    for (name, covariate), classes in trend.unbounded.items():
        rows = (data.frame[name].notna() & data.frame[covariate].isin(classes)).to_numpy()
        remarks.append(
            f"Every value of {name!r} is censored where {covariate!r} is "
            f"{listing(map(repr, classes))} ({name_rows(data.frame, rows)}). Nothing says how far "
            "past the limit the mean lies there, so predictions for that class are left empty. "
            f"Merge it with another class, or leave {covariate!r} out of the covariates."
        )
    return remarks


def _tied_scores(data: Observations, name: str) -> list[str]:
    """Remark on a value that is so common that one normal score cannot stand for all its ranks."""
    counts, values = data.uncensored[name].value_counts(), data.frame[name].dropna()
    value, share = counts.index[0], counts.iloc[0] / len(values)
    if share < _HEAP or counts.iloc[0] < _FEWEST_IN_A_HEAP:
        return []
    advice = "If the values are that coarse, model them with no transform."
    if value == values.min():
        advice = f"Give it a `floor` of {value:g}, so that they may lie anywhere in the lower tail."
    elif value == values.max():
        advice = f"If that is the most that can be measured, write them as >{value:g}."
    return [
        f"{share:.0%} of the values of {name!r} are {value:g}. They all get one normal score, so "
        f"the scores are not normal, and the chance of that value is misstated. {advice}"
    ]


def heaped_zeros(data: Observations) -> list[str]:
    """Remark on amounts that are often zero, on columns of zeros and ones, and on tied scores."""
    remarks = []
    for name, transform in data.transforms.items():
        if name in data.counts:
            continue
        values = data.frame[name].dropna()
        if set(values.unique()) == {0, 1}:
            remarks.append(
                f"{name!r} holds only zeros and ones. Fitted as continuous, its predictions can "
                "fall below 0 or above 1. If it is presence or absence, name it in `binomial`."
            )
        elif isinstance(transform, NormalScores):
            remarks += _tied_scores(data, name)
            continue
        share = (values == 0).mean()
        is_amount = values.min() == 0 and values.nunique() > 10
        if is_amount and share >= _HEAP and transform.floor < 0:
            remarks.append(
                f"{share:.0%} of the values of {name!r} are 0 and none is less. A Gaussian model "
                "takes those for ordinary values, so it understates the variance and ignores the "
                "bound. Give it a `floor` of 0, and perhaps `sqrt`."
                + " If it is counted, name it in `count`."
                * bool((values % 1 == 0).all())
            )
    return remarks


def _unshared(model: Model, data: Observations, part: str) -> list[str]:
    """A nugget's covariances need shared samples, and a microscale's need shared sites."""
    if isinstance(getattr(model, part), DiagonalNugget):
        return []
    measured = np.isfinite(data.values)
    if part == "microscale":
        site = group_rows(data.sites)
        measured = np.column_stack([np.bincount(site, own) > 0 for own in measured.T])
    pairs = [
        f"{data.variables[i]!r} and {data.variables[j]!r}"
        for i, j in combinations(range(len(data.variables)), 2)
        if not (measured[:, i] & measured[:, j]).any()
    ]
    if not pairs:
        return []
    return [
        f"No sample has both {listing(pairs, 3)}, so their covariance in the {part} cannot be "
        f"learnt. Maps do not use it, but filling gaps would. Set `{part}` to 'diagonal', or use "
        "`join` if separate rows hold the same samples."
    ]


def _axes(model: Model, data: Observations) -> list[str]:
    axes = [slot for slot in slots(model) if slot.role is Role.ANISOTROPY]
    sites = data.sites
    spans = np.ptp(sites, axis=0)
    if data.lonlat or len(spans) < 2:
        return []
    if any(slot.value is None for slot in axes):
        if spans.all() and np.linalg.matrix_rank(np.corrcoef(sites.T), 1e-9) == len(spans):
            return []
        return [
            f"The sites lie {'on one line' if len(spans) == 2 else 'in one plane'}, so the ranges "
            "across it cannot be learnt. Leave the anisotropy out, or use fewer coordinates."
        ]
    thin = int(spans.argmin())
    if axes or not 0 < spans[thin] < 1e-3 * spans.max():
        return []
    if group_rows(np.delete(sites, thin, axis=1)).max() > 0.9 * group_rows(sites).max():
        return []
    return [
        f"{data.coords[thin]!r} spans {spans[thin]:.3g} and the survey {spans.max():.3g}, so with "
        f"one range for all directions, samples that differ only in {data.coords[thin]!r} are in "
        "effect at one site. Set `anisotropy` to give that axis its own range."
    ]


def _is_shared_variance(model: Model, slot: Slot) -> bool:
    return slot.role is Role.NUGGET and isinstance(getattr(model, slot.fields[0]), SharedNugget)


def unlearnable(model: Model, data: Observations) -> list[str]:
    """Remark on each of a model's free parameters that these sites cannot tell."""
    free = {slot.fields[0] for slot in slots(model) if slot.value is None}
    # The one variance of a shared nugget says nothing of how its two variables are linked.
    linking = {
        slot.fields[0]
        for slot in slots(model)
        if slot.value is None and not _is_shared_variance(model, slot)
    }
    remarks = []
    for part in sorted(linking & {"nugget", "microscale"}):
        remarks += _unshared(model, data, part)
    if {"nugget", "microscale"} <= free and not data.frame.duplicated(list(data.coords)).any():
        remarks.append(
            "No two samples share a site, so only the sum of the nugget and the micro-scale "
            "variation can be learnt. Fix one of the two."
        )
    return remarks + _axes(model, data)
