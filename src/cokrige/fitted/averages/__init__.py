"""Averages over blocks and polygons."""

from cokrige.fitted.averages.results import Request, over_blocks, over_polygons

__all__ = ["Request", "over_blocks", "over_polygons"]
