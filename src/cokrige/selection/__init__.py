"""The automatic choice of a model: a short list, judged where predictions will be asked for."""

from cokrige.selection.report import Comparison
from cokrige.selection.search import select

__all__ = ["Comparison", "select"]
