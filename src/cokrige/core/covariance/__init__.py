"""Kernels, interactions and meshes, and the terms that they evaluate to."""
