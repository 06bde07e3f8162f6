"""Kernels, models, exact cokriging and the estimators. It takes arrays and gives arrays.

The core opens no file and knows nothing of large data. Everything else plugs into it.
"""
