"""Convolutions of a kernel with radial interactions, by way of their Fourier transforms."""

from collections.abc import Sequence

import numpy as np
from autograd.tracer import getval

from cokrige.core.covariance import hankel
from cokrige.core.covariance.interactions import RadialInteraction
from cokrige.core.covariance.kernels import IsotropicKernel, Kernel
from cokrige.core.covariance.radial import RadialFunction, tabulate
from cokrige.core.samples.spaces import Space


def convolve(kernel: Kernel, filters: Sequence[RadialInteraction], space: Space) -> RadialFunction:
    """Tabulate a kernel's correlation convolved with the shapes of some interactions.

    The product of their transforms is inverted by a fast Hankel transform. On the Earth this is
    done in the three dimensions in which chords are measured, so the result is a valid covariance
    everywhere. There each shape is spread over a ball, with the integral and the mean squared
    radius that it has on the plane.
    """
    d = space.embedding
    lengths = [each.aperture * space.unit for each in filters]
    if isinstance(kernel, IsotropicKernel):
        lengths.append(kernel.range)
    logs = np.log([getval(each) for each in lengths])
    centre = np.exp(np.round((logs.min() + logs.max()) / 2))
    frequency = np.exp(hankel.LATTICE) / centre
    distance = np.exp(hankel.LATTICE + hankel.offset(d)) * centre
    radial = (2 * np.pi * distance) ** (d / 2)

    spectrum = kernel.spectrum(frequency, d)
    if spectrum is None:
        assert isinstance(kernel, IsotropicKernel)
        correlation = kernel.radial_function().at(distance[:, None])
        weighted = hankel.transform(correlation * radial, d, True)
    else:
        # White noise has its intensity in coordinate units; other spectra are in distance units.
        units = 1.0 if isinstance(kernel, IsotropicKernel) else space.unit**space.dimension
        weighted = spectrum * units * frequency ** (d / 2)

    planar = frequency * space.unit * np.sqrt(space.dimension / d)
    distinct = {id(each): each for each in filters}
    for key, each in distinct.items():
        power = sum(id(other) == key for other in filters)
        weighted = weighted * each.spectrum(planar, space.dimension) ** power

    values = (hankel.transform(weighted, d, False) / radial)[hankel.ACCURATE]
    first = hankel.LATTICE[hankel.ACCURATE.start] + hankel.offset(d)
    return tabulate(values, values[2], first, hankel.STEP, centre**-2.0)
