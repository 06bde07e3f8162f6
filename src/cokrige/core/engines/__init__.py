"""Gaussian engines: likelihood, conditioning and sampling for any covariance."""
