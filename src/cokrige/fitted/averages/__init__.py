"""Averages over blocks and polygons."""

from cokrige.fitted.averages.results import over_blocks, over_polygons

__all__ = ["over_blocks", "over_polygons"]
