"""Who was measured where: samples, spaces and trends, and the vector that engines work on."""

from cokrige.observations.samples import Names, Observations, as_names, coordinate_names

__all__ = ["Names", "Observations", "as_names", "coordinate_names"]
