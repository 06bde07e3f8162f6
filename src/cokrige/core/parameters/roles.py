"""What a parameter does. Code that treats some parameters specially asks this, never a name."""

from enum import StrEnum


class Role(StrEnum):
    """The part that a parameter plays in its model.

    Attributes:
        SILL: A variance, or a covariance matrix, that multiplies a correlation function.
        NUGGET: A variance, or a covariance matrix, of variation with no spatial correlation.
        CORRELATION: A correlation between variables.
        AMPLITUDE: A factor on an interaction.
        RANGE: A distance that scales a correlation function.
        APERTURE: A distance that scales an interaction.
        SMOOTHNESS: A Matérn smoothness, or a parameter on the same scale.
        SHIFT: A displacement, in the units of the coordinates.
        ANISOTROPY: An angle or a ratio of ranges.
        SHAPE: Any other parameter.
    """

    SILL = "sill"
    NUGGET = "nugget"
    CORRELATION = "correlation"
    AMPLITUDE = "amplitude"
    RANGE = "range"
    APERTURE = "aperture"
    SMOOTHNESS = "smoothness"
    SHIFT = "shift"
    ANISOTROPY = "anisotropy"
    SHAPE = "shape"
