"""A figure of curves that follow sliders, for any chapter."""

import base64
import hashlib
import html
import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

_MISSING = 255


@dataclass(frozen=True)
class Panel:
    """One plot of a figure with sliders. Its vertical scale is the same in every frame.

    Attributes:
        title: The words above it.
        x_label: The words below it.
        x: The positions of the values of each curve, in rising order.
        curves: How to draw each curve, by its name in the legend. A band has two rows of values,
            its lower and upper edges. A dot whose value is NaN is not drawn.
    """

    title: str
    x_label: str
    x: ArrayLike
    curves: Mapping[str, Literal["line", "thin", "dots", "band"]]


def _packed(panel: Panel, frames: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Keep a byte for each value, which is finer than the figure's pixels."""
    values = {name: np.array([each[name] for each in frames], float) for name in panel.curves}
    pooled = np.concatenate([each.ravel() for each in values.values()])
    low = np.nanmin(pooled)
    span = np.nanmax(pooled) - low or 1.0
    curves = []
    for name, style in panel.curves.items():
        levels = np.round((_MISSING - 1) * (values[name] - low) / span)
        codes = np.nan_to_num(levels, nan=_MISSING).astype(np.uint8)
        text = base64.b64encode(codes.tobytes()).decode()
        curves.append({"name": html.escape(name), "style": style, "codes": text})
    return {
        "title": html.escape(panel.title),
        "xLabel": html.escape(panel.x_label),
        "x": [float(f"{each:.5g}") for each in np.ravel(panel.x)],
        "low": low,
        "span": span,
        "curves": curves,
    }


def curve_sliders(
    frame: Callable[..., Mapping[str, Any]],
    stops: Mapping[str, Sequence[float]],
    panels: Sequence[Panel],
    *,
    start: Sequence[float],
    alt: str,
) -> str:
    """Return HTML that needs no server and no network, with every frame computed in advance.

    Args:
        frame: Given the value of each slider, the values of every curve by its name, and a
            `caption` in plain text.
        stops: The values that each slider can take, by its label.
        panels: The plots, from the top down.
        start: The stop at which each slider starts.
        alt: What the figure shows, for a screen reader.
    """
    frames = [frame(*values) for values in itertools.product(*stops.values())]
    sliders = [
        {"label": html.escape(label), "stops": list(map(float, own)), "start": list(own).index(at)}
        for (label, own), at in zip(stops.items(), start, strict=True)
    ]
    content = {
        "sliders": sliders,
        "panels": [_packed(panel, frames) for panel in panels],
        "captions": [html.escape(each["caption"]) for each in frames],
        "alt": html.escape(alt),
    }
    text = json.dumps(content, separators=(",", ":"))
    name = f"curves-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    template = Path(__file__).with_name("curves.html").read_text("utf-8")
    return template.replace("FIGURE", name).replace("CONTENT", text)
