"""The figure with sliders in the chapter on cokriging along a line."""

import base64
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cokrige.support.arrays import Array


def _packed(values: Array) -> dict[str, object]:
    """Keep a byte for each value, which is finer than the figure's pixels."""
    low, step = values.min(), np.ptp(values) / 255 or 1.0
    codes = np.round((values - low) / step).astype(np.uint8)
    return {"low": low, "step": step, "codes": base64.b64encode(codes.tobytes()).decode()}


def sliders(
    frame: Callable[[float, float], Mapping[str, ArrayLike]],
    shifts: Sequence[float],
    apertures: Sequence[float],
    *,
    start: tuple[float, float],
    sites: ArrayLike,
    truth: ArrayLike,
    parent_seen: ArrayLike,
    child_seen: ArrayLike,
) -> str:
    """Return HTML that needs no server and no network, with every frame computed in advance.

    Args:
        frame: Given a shift and an aperture, the child's `data` and the `mean` and `sd` of the
            cokriged parent at each site, and the `error` to report.
        shifts: The stops of the first slider.
        apertures: Those of the second.
        start: The shift and the aperture to show first. They are added to the stops.
        sites: Positions along the line, in order.
        truth: The parent at each.
        parent_seen: Whether the parent is measured at each.
        child_seen: Whether the child is.
    """
    first = np.round(start, 9)
    stops = [
        np.union1d(np.round(each, 9), [own])
        for each, own in zip((shifts, apertures), first, strict=True)
    ]
    frames = [frame(shift, aperture) for shift in stops[0] for aperture in stops[1]]
    content = {
        "stops": [each.tolist() for each in stops],
        "start": [int(each.searchsorted(own)) for each, own in zip(stops, first, strict=True)],
        "sites": [float(f"{site:.6g}") for site in np.ravel(sites)],
        "truth": _packed(np.asarray(truth, dtype=float)),
        "parentSeen": np.flatnonzero(parent_seen).tolist(),
        "childSeen": np.flatnonzero(child_seen).tolist(),
        "errors": np.round([each["error"] for each in frames], 2).tolist(),
    }
    for key in ("data", "mean", "sd"):
        content[key] = _packed(np.array([each[key] for each in frames], dtype=float))
    template = Path(__file__).with_name("sliders.html").read_text("utf-8")
    return template.replace("CONTENT", json.dumps(content, separators=(",", ":")))
