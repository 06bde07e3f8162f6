"""Stations through time: layers that fade, and the Kalman filter that computes them."""

from cokrige.stations.layers import Layer, Layered, Slope

__all__ = ["Layer", "Layered", "Slope"]
